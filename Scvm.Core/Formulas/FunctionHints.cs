namespace Scvm;

/// <summary>
/// What to write instead of an unknown function. The names of different functions are often one letter apart, as sin
/// and sinc are, so a near spelling is suggested only where it can hardly be another function.
/// </summary>
internal static class FunctionHints
{
    private const int ShortestDistinctName = 7;

    private static readonly Dictionary<string, string> Recipes = new(StringComparer.OrdinalIgnoreCase)
    {
        ["cot"] = "1/tan(x)",
        ["sec"] = "1/cos(x)",
        ["csc"] = "1/sin(x)",
        ["coth"] = "1/tanh(x)",
        ["sech"] = "1/cosh(x)",
        ["csch"] = "1/sinh(x)",
        ["sind"] = "sin(pi*x/180)",
        ["cosd"] = "cos(pi*x/180)",
        ["tand"] = "tan(pi*x/180)",
        ["sinc"] = "if(x == 0, 1, sin(x)/x), with pi*x for x if it is the sinc of NumPy or MATLAB",
        ["sqr"] = "x^2 for the square, or sqrt(x) for the root",
        ["cbrt"] = "sign(x)*abs(x)^(1/3)",
        ["exp2"] = "2^x",
        ["gamma"] = "exp(lgamma(x)) for positive x",
        ["factorial"] = "exp(lgamma(x + 1))",
        ["trunc"] = "sign(x)*floor(abs(x))",
        ["fix"] = "sign(x)*floor(abs(x))",
        ["fmod"] = "sign(x)*mod(abs(x), abs(y))",
        ["rem"] = "sign(x)*mod(abs(x), abs(y))",
        ["relu"] = "max(x, 0)",
        ["piecewise"] = "if(condition, a, b)",
    };

    /// <summary>A sentence to end a message with.</summary>
    public static string For(string name, IEnumerable<string> tables)
    {
        if (Recipes.TryGetValue(name, out string? recipe))
        {
            return $" Write {recipe}.";
        }

        string? meant = Spelling.Nearest(name, tables);
        meant ??= Functions.Names.FirstOrDefault(known => IsTypingError(name.ToLowerInvariant(), known));
        return meant is null
            ? $" The functions are {string.Join(", ", tables.Concat(Functions.Names))}."
            : $" Did you mean '{meant}'?";
    }

    private static bool IsTypingError(string word, string known)
    {
        if (Spelling.Distance(word, known) != 1)
        {
            return false;
        }

        bool swapsLetters = word.Order().SequenceEqual(known.Order());
        return swapsLetters || known.Length >= ShortestDistinctName;
    }
}
