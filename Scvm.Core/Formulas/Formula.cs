namespace Scvm;

/// <summary>
/// Reads formulas such as <c>Gamma @ (beta - x)</c> into the same expressions that the operators of <see cref="Expr"/>
/// build.
/// </summary>
/// <example>
/// <code>
/// var drift = Formula.Parse("[x[2], -sin(x[1])]", dimension: 2);
/// double[] value = drift.Evaluate((x, [0, 3])); // [3, 0]
/// </code>
/// </example>
public static class Formula
{
    /// <summary>The expression for a formula, in <see cref="Variables"/>.</summary>
    /// <param name="text">
    /// A formula in <c>t</c>, <c>x</c>, <c>p</c>, <c>score</c> and <c>r</c>; <c>x[1]</c> is the first component.
    /// </param>
    /// <param name="dimension">The number of variables.</param>
    /// <param name="parameters">
    /// Values by name. A parameter or a variable that is called <c>p</c>, <c>score</c> or <c>r</c> takes that name
    /// over.
    /// </param>
    /// <param name="names">A name for each component of the position.</param>
    /// <exception cref="InputException">
    /// The formula cannot be read. The message gives the column and the cause.
    /// </exception>
    /// <example>
    /// <code>
    /// var parameters = new Dictionary&lt;string, Expr&gt; { ["k"] = 4 };
    /// var energy = Formula.Parse("k*q^2/2 + v^2/2", 2, parameters, names: ["q", "v"]);
    /// double[] value = energy.Evaluate((x, [1, 2])); // [4]
    /// </code>
    /// </example>
    public static Expr Parse(
        string text,
        int dimension,
        IReadOnlyDictionary<string, Expr>? parameters = null,
        IReadOnlyList<string>? names = null
    )
    {
        var scope = new FormulaScope(dimension, parameters, names);
        return Parse(text, scope, Symbols.Coefficient | (Symbols.All & ~scope.Shadowed));
    }

    /// <summary>
    /// A formula in which only the <paramref name="allowed"/> symbols are in play. A user's name may take over one that
    /// is not; to use a name that stands both for a symbol in play and for something of the user's is an error.
    /// </summary>
    internal static Expr Parse(string text, FormulaScope scope, Symbols allowed) =>
        new Parser(new Lexer(text), scope, allowed).Whole();
}
