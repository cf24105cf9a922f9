namespace Scvm;

/// <summary>What a formula may refer to, besides parameters.</summary>
[Flags]
internal enum Symbols
{
    None = 0,
    Time = 1,
    Position = 2,
    Expectation = 4,
    Density = 8,
    Score = 16,
    Difference = 32,

    /// <summary>A drift, potential, diffusion or noise.</summary>
    Coefficient = Time | Position | Expectation,

    Interaction = Time | Difference,
    InternalEnergy = Coefficient | Density,
    Velocity = Coefficient | Density | Score,
    All = Velocity | Difference,
}

/// <summary>
/// The built-in variables by name, for the parser and for the checks on equations that are built in code.
/// </summary>
internal static class BuiltIn
{
    /// <summary>The symbol that a name stands for, or none.</summary>
    public static Symbols Named(string name) =>
        name switch
        {
            "t" => Symbols.Time,
            "x" => Symbols.Position,
            "p" => Symbols.Density,
            "score" => Symbols.Score,
            "r" => Symbols.Difference,
            _ => Symbols.None,
        };

    public static Expr Variable(Symbols symbol, int dimension) =>
        symbol switch
        {
            Symbols.Time => Variables.Time,
            Symbols.Position => Variables.Position(dimension),
            Symbols.Density => Variables.Density,
            Symbols.Score => Variables.Score(dimension),
            Symbols.Difference => Variables.Difference(dimension),
            _ => throw new ArgumentOutOfRangeException(nameof(symbol)),
        };

    /// <summary>The symbol's meaning, for messages.</summary>
    public static string Meaning(Symbols symbol) =>
        symbol switch
        {
            Symbols.Time => "the time t",
            Symbols.Position => "the position",
            Symbols.Density => "the density p",
            Symbols.Score => "the score",
            Symbols.Difference => "the difference r",
            _ => "expect(...)",
        };

    /// <summary>A sentence that says where the symbol may be used, for a message that refuses it elsewhere.</summary>
    public static string Home(Symbols symbol) =>
        symbol switch
        {
            Symbols.Time => "It belongs in the terms of an equation.",
            Symbols.Position =>
                "An interaction is written in the difference r, and a constant in numbers and parameters.",
            Symbols.Density => "It belongs in a velocity or an internal_energy.",
            Symbols.Score => "It belongs in a velocity.",
            Symbols.Difference => "It belongs in an interaction.",
            _ => "It belongs in the terms of an equation, other than an interaction.",
        };

    /// <summary>
    /// Whether the value changes from point to point. The position inside an expectation does not count.
    /// </summary>
    public static bool VariesInSpace(Expr value, int dimension) =>
        Graph.Order([value], node => node.Op is Expectation).Contains(Variables.Position(dimension));
}
