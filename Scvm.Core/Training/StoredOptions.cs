using System.Text.Json;
using System.Text.Json.Nodes;

namespace Scvm;

/// <summary>Solver options as JSON, under their keys in an experiment file.</summary>
internal static class StoredOptions
{
    // With this before the recipe's name, a version that knows nothing of own parts refuses the run.
    private const string Custom = "custom-";

    /// <summary>The options that are set.</summary>
    public static JsonObject Write(SolverOptions options)
    {
        string? ownParts = OwnParts(options);
        var entries = new Dictionary<string, JsonNode?>
        {
            ["recipe"] = ownParts is null ? Word(options.Recipe) : Custom + Word(options.Training!.Recipe),
            ["own_parts"] = ownParts,
            ["frame"] = Word(options.Frame),
            ["method"] = Word(options.Method),
            ["objective"] = Word(options.Objective),
            ["divergence"] = Word(options.Divergence),
            ["integrator"] = Word(options.Integrator),
            ["tolerance"] = options.Tolerance,
            ["substeps"] = options.Substeps,
            ["width"] = options.Width,
            ["depth"] = options.Depth,
            ["layer_norm"] = options.LayerNorm,
            ["networks"] = options.Networks,
            ["batch"] = options.Batch,
            ["times"] = options.Times,
            ["iterations"] = options.Iterations,
            ["learning_rate"] = options.LearningRate,
            ["precision"] = PrecisionWord(options.Precision),
            ["target_error"] = options.TargetError,
            ["max_seconds"] = options.MaxSeconds,
            ["step"] = options.Step,
            ["particles"] = options.Particles,
            ["accuracy"] = options.Accuracy,
        };
        return new(entries.Where(entry => entry.Value is not null));
    }

    public static SolverOptions Read(JsonElement stored)
    {
        JsonElement? Given(string key) => stored.TryGetProperty(key, out var value) ? value : null;
        T? Choice<T>(string key)
            where T : struct, Enum => Given(key) is { } word ? Meaning<T>(word) : null;
        var training = Given("own_parts") is { } parts ? WithLostParts(stored.GetProperty("recipe"), parts) : null;
        return new()
        {
            Recipe = training?.Recipe ?? Choice<Recipe>("recipe"),
            Training = training,
            Frame = Choice<Framing>("frame"),
            Networks = Given("networks")?.GetInt32(),
            Method = Choice<Method>("method"),
            Objective = Choice<Objective>("objective"),
            Divergence = Choice<Divergence>("divergence"),
            Integrator = Choice<Integrator>("integrator"),
            Tolerance = Given("tolerance")?.GetDouble(),
            Substeps = Given("substeps")?.GetInt32(),
            Width = Given("width")?.GetInt32(),
            Depth = Given("depth")?.GetInt32(),
            LayerNorm = Given("layer_norm")?.GetBoolean(),
            Batch = Given("batch")?.GetInt32(),
            Times = Given("times")?.GetInt32(),
            Iterations = Given("iterations")?.GetInt32(),
            LearningRate = Given("learning_rate")?.GetDouble(),
            Precision = Given("precision") is { } precision ? PrecisionOf(precision) : null,
            TargetError = Given("target_error")?.GetDouble(),
            MaxSeconds = Given("max_seconds")?.GetDouble(),
            Step = Given("step")?.GetDouble(),
            Particles = Given("particles")?.GetInt32(),
            Accuracy = Given("accuracy")?.GetDouble(),
        };
    }

    /// <summary>A choice's name in lower case, with hyphens between its words.</summary>
    public static string? Word(Enum? choice) =>
        choice is null ? null : JsonNamingPolicy.KebabCaseLower.ConvertName(choice.ToString());

    /// <summary>The inverse of <see cref="Word"/>.</summary>
    public static T Meaning<T>(JsonElement word)
        where T : struct, Enum
    {
        string? name = word.GetString()?.Replace("-", "", StringComparison.Ordinal);
        if (Enum.TryParse(name, ignoreCase: true, out T choice))
        {
            return choice;
        }

        throw new InputException(
            $"It uses the {typeof(T).Name.ToLowerInvariant()} '{word}', which this Scvm does not have. "
                + "Install a newer Scvm."
        );
    }

    private static string? PrecisionWord(Precision? precision) =>
        precision switch
        {
            Precision.Bits32 => "single",
            Precision.Bits64 => "double",
            _ => null,
        };

    private static Precision PrecisionOf(JsonElement word) =>
        word.ValueEquals("double") ? Precision.Bits64 : Precision.Bits32;

    private static string? OwnParts(SolverOptions options) =>
        options.Training?.OwnParts is { Count: > 0 } parts ? string.Join(", ", parts) : null;

    /// <summary>The stored recipe, marked with the parts that were the user's code and could not be stored.</summary>
    private static Training WithLostParts(JsonElement recipe, JsonElement parts)
    {
        bool isPaper = recipe.ValueEquals(Custom + Word(Recipe.Paper));
        var training = isPaper ? Training.Paper : Training.Default;
        return training with { LostParts = parts.ToString().Split(", ") };
    }
}
