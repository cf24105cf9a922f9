using System.Globalization;

namespace Scvm;

/// <summary>
/// The names that the formulas of one problem share: its variables, its parameters and the built-in symbols.
/// </summary>
internal sealed class FormulaScope
{
    private const int LongestListing = 12;

    // An unknown name is tried as a product of two known ones, of which the first has up to this many letters.
    private const int LongestFactor = 32;

    private static readonly string[] BuiltInNames = ["t", "x", "p", "score", "r"];
    private readonly Dictionary<string, Expr> defined = [];
    private readonly ILookup<string, string> bySpelledOut;
    private readonly IReadOnlyList<string>? names;

    public FormulaScope(
        int dimension,
        IReadOnlyDictionary<string, Expr>? parameters = null,
        IReadOnlyList<string>? names = null
    )
    {
        Dimension = Limits.CheckDimension(dimension);
        this.names = names;
        if (names is not null && names.Count != dimension)
        {
            throw new InputException($"There are {names.Count} variable names, but the dimension is {dimension}.");
        }

        var x = Variables.Position(dimension);
        foreach (var (i, name) in (names ?? []).Index())
        {
            Define(name, x[i]);
        }

        foreach (var (name, value) in parameters?.AsEnumerable() ?? [])
        {
            Define(name, value);
        }

        bySpelledOut = defined.Keys.ToLookup(Spelling.SpellOut);
    }

    public int Dimension { get; }

    /// <summary>The user's own functions. One takes over a built-in function of its name.</summary>
    public IReadOnlyDictionary<string, TabulatedFunction> Tables { get; init; } =
        new Dictionary<string, TabulatedFunction>();

    /// <summary>The built-in symbols whose names the user has also given to something.</summary>
    public Symbols Shadowed => defined.Keys.Aggregate(Symbols.None, (all, name) => all | BuiltIn.Named(name));

    public bool Defines(string name)
    {
        bool isBuiltIn = BuiltIn.Named(name) != Symbols.None || IsPi(name);
        return isBuiltIn || UserValue(name) is not null;
    }

    /// <summary>The table or built-in function of this name, if there is one.</summary>
    public Functions.Function? FindFunction(string name)
    {
        bool IsSpelledAlike(string other) => Spelling.SpellOut(other) == Spelling.SpellOut(name);
        var table = Tables.GetValueOrDefault(name) ?? Tables.FirstOrDefault(entry => IsSpelledAlike(entry.Key)).Value;
        if (table is null)
        {
            return Functions.Find(name);
        }

        return new(name, "x", 1, arguments => table.At(arguments[0]));
    }

    /// <summary>The value of a name, where the <paramref name="allowed"/> symbols are in play.</summary>
    public Expr Resolve(string name, Symbols allowed)
    {
        if (UserValue(name) is { } value)
        {
            RequireNoClash(name, allowed);
            if (names?.Count > 0 && value.DependsOn(Variables.Position(Dimension)))
            {
                RequireAllowed(name, Symbols.Position, allowed);
            }

            return value;
        }

        var symbol = BuiltIn.Named(name);
        if (symbol != Symbols.None)
        {
            RequireAllowed(name, symbol, allowed);
            return BuiltIn.Variable(symbol, Dimension);
        }

        if (IsPi(name))
        {
            return Math.PI;
        }

        if (NumberedComponent(name) is { } component)
        {
            RequireAllowed(name, Symbols.Position, allowed);
            return component;
        }

        throw new InputException($"The name '{name}' is unknown.{Advice(name, allowed)}");
    }

    private static void RequireAllowed(string name, Symbols symbol, Symbols allowed)
    {
        if (!allowed.HasFlag(symbol))
        {
            throw new InputException(
                $"'{name}' is {BuiltIn.Meaning(symbol)}, which this formula cannot use. {BuiltIn.Home(symbol)}"
            );
        }
    }

    private static bool IsPi(string name) => Spelling.SpellOut(name) is "pi" or "Pi" or "PI";

    private void Define(string name, Expr value)
    {
        if (!Lexer.IsName(name))
        {
            throw new InputException(
                $"'{name}' cannot be a name in formulas. Use letters, digits and underscores, and start with a letter."
            );
        }

        if (!defined.TryAdd(name, value))
        {
            throw new InputException(
                $"The name '{name}' is given twice among the variables and parameters. Rename one of them."
            );
        }
    }

    /// <summary>Refuses a name of the user's that is also that of a built-in symbol in play.</summary>
    private void RequireNoClash(string name, Symbols allowed)
    {
        var symbol = BuiltIn.Named(name);

        // Once the variables have names of their own, x is a name like any other.
        bool isFree = symbol == Symbols.None || (symbol == Symbols.Position && names is not null);
        if (!isFree && allowed.HasFlag(symbol))
        {
            throw new InputException(
                $"'{name}' is both {BuiltIn.Meaning(symbol)} and a variable or parameter here. Rename yours."
            );
        }
    }

    /// <summary>The variable or parameter of this name, or else the only one that is spelled out alike.</summary>
    private Expr? UserValue(string name)
    {
        if (defined.TryGetValue(name, out var value))
        {
            return value;
        }

        string[] alike = [.. bySpelledOut[Spelling.SpellOut(name)]];
        return alike.Length == 1 ? defined[alike[0]] : null;
    }

    /// <summary>The component for one of the default names x1, x2, ..., which tables and summaries show.</summary>
    private Expr? NumberedComponent(string name)
    {
        string spelled = Spelling.SpellOut(name);
        if (names is not null || spelled is not ['x', >= '1' and <= '9', ..])
        {
            return null;
        }

        bool isNumbered = int.TryParse(spelled[1..], CultureInfo.InvariantCulture, out int number);
        return isNumbered && number <= Dimension ? Variables.Position(Dimension)[number - 1] : null;
    }

    /// <summary>A sentence to end the message about an unknown name.</summary>
    private string Advice(string name, Symbols allowed)
    {
        if (Functions.Names.Contains(name) || Tables.ContainsKey(name))
        {
            return $" It is a function: write {name}(...).";
        }

        if (name is "e" or "E")
        {
            return " Write exp(...) for powers of Euler's number.";
        }

        var inPlay = BuiltInNames.Where(other => allowed.HasFlag(BuiltIn.Named(other)));
        string[] known = [.. defined.Keys.Union(inPlay).Union(["pi"])];
        for (int split = 1; split < name.Length && split <= LongestFactor; split++)
        {
            if (known.Contains(name[..split]) && known.Contains(name[split..]))
            {
                return $" For a product write {name[..split]}*{name[split..]}.";
            }
        }

        string suggestion = Spelling.Suggestion(name, known);
        if (suggestion != "")
        {
            return suggestion;
        }

        string listed = string.Join(", ", known.Take(LongestListing));
        string ending = known.Length > LongestListing ? " and more." : ".";
        return $" The known names are {listed}{ending}";
    }
}
