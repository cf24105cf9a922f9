using System.Text.Json;

namespace Scvm;

/// <summary>Rebuilds what <see cref="RunEncoder"/> wrote.</summary>
internal sealed class RunDecoder(DataFile data)
{
    public TrainingState State(JsonElement run, Func<Problem, SolverOptions, long, Archive, TrainingState> restore) =>
        restore(
            Problem(run.GetProperty("problem")),
            StoredOptions.Read(run.GetProperty("solver")),
            run.GetProperty("seed").GetInt64(),
            Archive(run.GetProperty("archive"))
        );

    private static T[] List<T>(JsonElement items, Func<JsonElement, T> decode)
    {
        var list = new List<T>();
        foreach (var item in items.EnumerateArray())
        {
            list.Add(decode(item));
        }

        return [.. list];
    }

    private static Dictionary<string, T> Table<T>(JsonElement entries, Func<JsonElement, T> decode)
    {
        var table = new Dictionary<string, T>();
        foreach (var entry in entries.EnumerateObject())
        {
            table.Add(entry.Name, decode(entry.Value));
        }

        return table;
    }

    private static string Text(JsonElement text) =>
        text.GetString() ?? throw new InvalidDataException("a text is missing");

    /// <summary>A property that must be there, but may be null.</summary>
    private static JsonElement? UnlessNull(JsonElement owner, string name)
    {
        var value = owner.GetProperty(name);
        return value.ValueKind == JsonValueKind.Null ? null : value;
    }

    private static Boundary Range(JsonElement variable)
    {
        double min = UnlessNull(variable, "min")?.GetDouble() ?? double.NegativeInfinity;
        double max = UnlessNull(variable, "max")?.GetDouble() ?? double.PositiveInfinity;
        if (variable.TryGetProperty("absorbing", out var absorbing))
        {
            var walls = Boundary.Walls(min, max, absorbing[0].GetBoolean(), absorbing[1].GetBoolean());
            return UnlessNull(variable, "reset") is { } reset ? walls.WithReset(reset.GetDouble()) : walls;
        }

        return variable.GetProperty("periodic").GetBoolean()
            ? Boundary.Periodic(min, max)
            : Boundary.Reflecting(min, max);
    }

    private static double[] LostDrift(double time, double[] position) =>
        throw new InputException(
            "This run's drift was a function, which a run folder cannot hold. "
                + "The run answers queries, but to train further, solve the problem again in code."
        );

    private double[] Numbers(JsonElement number) => data.Numbers(number.GetInt32());

    private Expr Expression(JsonElement number) => data.Expression(number.GetInt32());

    private Problem Problem(JsonElement problem)
    {
        var initial = Law(problem.GetProperty("initial"));
        var variables = problem.GetProperty("variables");
        if (variables.GetArrayLength() != initial.Dimension)
        {
            throw new InvalidDataException("its variables do not match its initial distribution");
        }

        var equation = new Equation(List(problem.GetProperty("equation"), Term));
        return new(equation, initial, problem.GetProperty("time").GetDouble())
        {
            Title = problem.GetProperty("title").GetString(),
            IsStationary = problem.TryGetProperty("stationary", out var isStationary) && isStationary.GetBoolean(),
            Mass = problem.GetProperty("mass").GetDouble(),
            Names = List(variables, variable => Text(variable.GetProperty("name"))),
            Domain = List(variables, Range),
            Parameters = problem.TryGetProperty("parameters", out var parameters) ? Table(parameters, Expression) : [],
            Tables = problem.TryGetProperty("tables", out var tables) ? Table(tables, Tabulated) : [],
        };
    }

    private TabulatedFunction Tabulated(JsonElement number)
    {
        double[] rows = Numbers(number);
        if (!Piecewise.AreRows(rows))
        {
            throw new InvalidDataException("a table has no rows");
        }

        return new(new Piecewise(rows, Order: 0));
    }

    private Term Term(JsonElement stored)
    {
        Expr Formula() => Expression(stored.GetProperty("formula"));
        Calculus StoredCalculus() => StoredOptions.Meaning<Calculus>(stored.GetProperty("calculus"));
        Term term = stored.GetProperty("term").GetString() switch
        {
            "drift" => new DriftTerm(Formula()),
            "drift function" => new CallbackTerm(LostDrift),
            "potential" => new PotentialTerm(Formula()),
            "diffusion" => new DiffusionTerm(Formula(), StoredCalculus()),
            "noise" => new NoiseTerm(Formula(), StoredCalculus(), stored.GetProperty("shared").GetBoolean()),
            "interaction" => new InteractionTerm(Formula()),
            "internal_energy" => new InternalEnergyTerm(Formula()),
            "velocity" => new VelocityTerm(Formula()),
            "target" => new TargetTerm(Law(stored.GetProperty("law"))),
            "keyframe" => new KeyframeTerm(
                stored.GetProperty("time").GetDouble(),
                Law(stored.GetProperty("law")),
                StoredOptions.Meaning<Interpolation>(stored.GetProperty("by"))
            ),
            var unknown => throw new InputException(
                $"Its equation has a term '{unknown}', which this Scvm does not have. Install a newer Scvm."
            ),
        };
        return term with { Source = stored.GetProperty("source").GetString() };
    }

    private Distribution Law(JsonElement law)
    {
        string type = Text(law.GetProperty("type"));
        int dimension = law.GetProperty("dimension").GetInt32();
        var arrays = Table(law.GetProperty("arrays"), Numbers);
        var formula = UnlessNull(law, "formula") is { } number ? Expression(number) : null;
        string[] notes = List(law.GetProperty("notes"), Text);
        return Distribution.FromData(
            new(type, dimension, arrays, formula, notes)
            {
                Origin = law.TryGetProperty("origin", out var origin) ? origin.GetString() : null,
                Cache = law.TryGetProperty("cache", out var cache) ? Table(cache, Numbers) : [],
            }
        );
    }

    private Archive Archive(JsonElement archive) =>
        new()
        {
            Texts = Table(archive.GetProperty("texts"), texts => List(texts, Text)),
            Arrays = Table(archive.GetProperty("arrays"), Numbers),
            Expressions = Table(archive.GetProperty("expressions"), roots => List(roots, Expression)),
            Distributions = Table(archive.GetProperty("distributions"), Law),
        };
}
