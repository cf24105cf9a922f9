namespace Scvm;

/// <summary>What a method keeps of a training state, as named plain data that a run folder can hold.</summary>
internal sealed class Archive
{
    public Dictionary<string, double[]> Arrays { get; init; } = [];

    public Dictionary<string, Expr[]> Expressions { get; init; } = [];

    public Dictionary<string, Distribution> Distributions { get; init; } = [];

    public Dictionary<string, string[]> Texts { get; init; } = [];

    /// <summary>The oldest version of the run format whose readers understand these entries.</summary>
    public int Version { get; set; } = 1;

    /// <summary>The entry of this name, or a clear error.</summary>
    public static T Take<T>(Dictionary<string, T> entries, string name) =>
        entries.TryGetValue(name, out var entry)
            ? entry
            : throw new InputException($"The stored run is damaged: it has no '{name}'.");

    /// <summary>Adds another archive's entries, each under a prefix.</summary>
    public void Include(string prefix, Archive other)
    {
        void Add<T>(Dictionary<string, T> entries, Dictionary<string, T> others)
        {
            foreach (var (name, entry) in others)
            {
                entries[prefix + name] = entry;
            }
        }

        Version = Math.Max(Version, other.Version);
        Add(Arrays, other.Arrays);
        Add(Expressions, other.Expressions);
        Add(Distributions, other.Distributions);
        Add(Texts, other.Texts);
    }

    /// <summary>The archive that was included under a prefix.</summary>
    public Archive Part(string prefix)
    {
        Dictionary<string, T> Under<T>(Dictionary<string, T> entries) =>
            entries
                .Where(entry => entry.Key.StartsWith(prefix, StringComparison.Ordinal))
                .ToDictionary(entry => entry.Key[prefix.Length..], entry => entry.Value);

        return new()
        {
            Arrays = Under(Arrays),
            Expressions = Under(Expressions),
            Distributions = Under(Distributions),
            Texts = Under(Texts),
        };
    }

    /// <summary>The array of this name, which must have <paramref name="length"/> numbers if that is given.</summary>
    public double[] Numbers(string name, int? length = null)
    {
        double[] values = Take(Arrays, name);
        if (length is not null && values.Length != length)
        {
            throw new InputException(
                $"The stored run is damaged: '{name}' has {values.Length} numbers instead of {length}."
            );
        }

        return values;
    }
}
