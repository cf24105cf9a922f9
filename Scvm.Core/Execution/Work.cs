namespace Scvm;

/// <summary>
/// A rough count of the work in an expression. Sizes and limits that follow from it are the same on every machine,
/// which those that followed from a clock would not be.
/// </summary>
internal static class Work
{
    /// <summary>About what one core does in a second.</summary>
    public const double PerSecond = 2e10;

    // These are the costs of one entry of a function without SIMD code, and of a transcendental function with it.
    private const double LaneByLaneCost = 200;
    private const double TranscendentalCost = 8;

    // A matrix product works in registers, so this many of its multiply-adds count as 1.
    private const double MultiplyAddsPerUnit = 4;

    /// <summary>The work for one point, where one entry of a sum or a product in single precision counts 1.</summary>
    public static double Of(Expr value, Precision precision) =>
        Graph.Order([value]).Sum(OfNode) * (precision == Precision.Bits32 ? 1 : 2);

    private static double OfNode(Expr node) =>
        node.Op switch
        {
            Literal or Symbol or View => 0,
            Product => MultiplyAdds(node) / MultiplyAddsPerUnit,
            Elementwise { Vector: null } => LaneByLaneCost * node.Size,
            Elementwise function when IsTranscendental(function) => TranscendentalCost * node.Size,
            _ => node.Size,
        };

    // An m × k matrix times a k × n one takes mkn multiply-adds, which is the root of the product mn · mk · kn.
    private static double MultiplyAdds(Expr product) =>
        Math.Sqrt((double)product.Size * product.Args[0].Size * product.Args[1].Size);

    private static bool IsTranscendental(Elementwise function) =>
        function.Name is "exp" or "log" or "sin" or "cos" or "tanh" or "sigmoid" or "gate";
}
