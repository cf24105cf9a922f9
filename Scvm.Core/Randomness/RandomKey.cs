namespace Scvm;

/// <summary>
/// Explicit randomness: the same key always gives the same draws, and keys derived from it give independent ones.
/// </summary>
/// <example>
/// <code>
/// var law = Distribution.StandardNormal(2);
/// var seeded = new RandomKey(42);
/// double[][] first = law.Sample(1000, seeded.Split(0));
/// double[][] independent = law.Sample(1000, seeded.Split(1));
/// double[][] sameAsFirst = law.Sample(1000, seeded.Split(0));
/// </code>
/// </example>
public readonly record struct RandomKey
{
    /// <summary>The key for a seed.</summary>
    public RandomKey(long seed) => Bits = RandomStream.Mix((ulong)seed + RandomStream.Increment);

    internal ulong Bits { get; private init; }

    /// <summary>The independent key with this number.</summary>
    public RandomKey Split(long index)
    {
        // Without the factor, a seed split by its own number would cancel to 0, and seed and index would commute.
        ulong ofIndex = new RandomKey(index).Bits * 3;
        return new() { Bits = RandomStream.Mix(Bits ^ ofIndex) };
    }

    /// <summary>The independent key for a named purpose. Its letters count as negative indices.</summary>
    internal RandomKey Split(string purpose)
    {
        var key = this;
        foreach (char letter in purpose)
        {
            key = key.Split(-letter);
        }

        return key;
    }

    internal RandomStream Open() => new(Bits);
}
