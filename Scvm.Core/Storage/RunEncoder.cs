using System.Text.Json.Nodes;

namespace Scvm;

/// <summary>
/// Turns a training state into JSON, and collects the arrays and expressions that the JSON refers to.
/// <see cref="RunDecoder"/> undoes it.
/// </summary>
internal sealed class RunEncoder
{
    private int version = 1;

    public DataFile Data { get; } = new();

    /// <summary>For comparing states: a distribution's cache depends on what has been asked of it so far.</summary>
    public bool SkipsCaches { get; init; }

    public JsonObject State(TrainingState state) =>
        new()
        {
            ["step"] = state.Step,
            ["finished"] = state.IsFinished,
            ["seed"] = state.Seed,
            ["solver"] = StoredOptions.Write(state.Options),
            ["problem"] = Problem(state.Problem),
            ["archive"] = Archive(state.ToArchive()),
        };

    /// <summary>
    /// The oldest version of the format that holds what has been encoded. An older Scvm then opens all that it
    /// can, and refuses the rest.
    /// </summary>
    public int Version => Math.Max(version, Data.NeedsVersion2 ? 2 : 1);

    private static JsonArray List<T>(IEnumerable<T> items, Func<T, JsonNode?> encode) => new([.. items.Select(encode)]);

    private static JsonObject Table<T>(IEnumerable<KeyValuePair<string, T>> entries, Func<T, JsonNode?> encode) =>
        new(entries.Select(entry => KeyValuePair.Create(entry.Key, encode(entry.Value))));

    private JsonObject Variable(string name, Boundary range)
    {
        var variable = new JsonObject
        {
            ["name"] = name,
            ["min"] = double.IsFinite(range.Min) ? range.Min : null,
            ["max"] = double.IsFinite(range.Max) ? range.Max : null,
            ["periodic"] = range.IsPeriodic,
        };
        if (range.HasAbsorbingWall)
        {
            version = Math.Max(version, 2);
            variable["absorbing"] = new JsonArray(range.AbsorbsAtMin, range.AbsorbsAtMax);
            variable["reset"] = range.Reset;
        }

        return variable;
    }

    private JsonObject Problem(Problem problem) =>
        new()
        {
            ["title"] = problem.Title,
            ["time"] = problem.Time,
            ["stationary"] = problem.IsStationary,
            ["mass"] = problem.Mass,
            ["equation"] = List(problem.Equation.Terms, Term),
            ["initial"] = Law(problem.Initial),
            ["variables"] = List(problem.Names.Zip(problem.Domain, Variable), variable => variable),
            ["parameters"] = Table(problem.Parameters, value => Data.Add(value)),
            ["tables"] = Table(problem.Tables, table => Data.Add(table.Pieces.Rows)),
        };

    private JsonObject Term(Term term)
    {
        var stored = new JsonObject
        {
            ["term"] = term is CallbackTerm ? "drift function" : term.Key,
            ["source"] = term.Source,
        };
        if (term is FormulaTerm formula)
        {
            stored["formula"] = Data.Add(formula.Value);
        }

        switch (term)
        {
            case DiffusionTerm diffusion:
                stored["calculus"] = StoredOptions.Word(diffusion.Calculus);
                break;
            case NoiseTerm noise:
                stored["calculus"] = StoredOptions.Word(noise.Calculus);
                stored["shared"] = noise.IsShared;
                break;
            case TargetTerm target:
                stored["law"] = Law(target.Law);
                break;
            case KeyframeTerm keyframe:
                stored["time"] = keyframe.Time;
                stored["by"] = StoredOptions.Word(keyframe.By);
                stored["law"] = Law(keyframe.Law);
                break;
        }

        return stored;
    }

    private JsonObject Law(Distribution law)
    {
        var data = law.ToData();
        var stored = new JsonObject
        {
            ["type"] = data.Type,
            ["dimension"] = data.Dimension,
            ["arrays"] = Table(data.Arrays, values => Data.Add(values)),
            ["formula"] = data.Formula is null ? null : Data.Add(data.Formula),
            ["origin"] = data.Origin,
            ["notes"] = List(data.Notes, note => note),
        };
        if (data.Cache.Count > 0 && !SkipsCaches)
        {
            stored["cache"] = Table(data.Cache, values => Data.AddShared(values));
        }

        return stored;
    }

    private JsonObject Archive(Archive archive)
    {
        version = Math.Max(version, archive.Version);
        return new()
        {
            ["texts"] = Table(archive.Texts, texts => List(texts, text => text)),
            ["arrays"] = Table(archive.Arrays, values => Data.Add(values)),
            ["expressions"] = Table(archive.Expressions, roots => List(roots, root => Data.Add(root))),
            ["distributions"] = Table(archive.Distributions, Law),
        };
    }
}
