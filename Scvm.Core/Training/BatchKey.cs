namespace Scvm;

/// <summary>
/// The randomness of one batch. The steps of a run take consecutive stretches of one Sobol sequence, so that each fills
/// the gaps that the earlier ones left, and the errors of their gradients cancel faster than independent ones would.
/// </summary>
/// <param name="Own">The key of all that belongs to this batch alone.</param>
/// <param name="Sequence">The key that scrambles the sequence.</param>
/// <param name="Number">How many batches of the sequence come before this one.</param>
internal readonly record struct BatchKey(RandomKey Own, RandomKey Sequence, int Number)
{
    // A sequence has this many points, and another follows it.
    private const int SequenceLength = 1 << 30;

    /// <summary>The key of a batch that belongs to no run of steps, and has a sequence to itself.</summary>
    public static BatchKey Alone(RandomKey key) => new(key, key.Split("points"), 0);

    /// <summary>The key for one member of a mean of networks.</summary>
    public BatchKey OfMember(int member) => new(MemberKey(Own, member), MemberKey(Sequence, member), Number);

    /// <summary>The part of any key that one member of a mean of networks uses.</summary>
    public static RandomKey MemberKey(RandomKey key, int member) =>
        member == 0 ? key : key.Split("member").Split(member);

    /// <summary>For a batch of so many points, the key that scrambles its sequence and its first index there.</summary>
    public (RandomKey Key, int First) Stretch(int count)
    {
        var (sequence, place) = Math.DivRem(Number, SequenceLength / count);
        return (Sequence.Split(sequence), place * count);
    }
}
