using System.Buffers;

namespace Scvm;

/// <summary>
/// Trains each member of a mean velocity on paths of its own, as if it were alone. Around sharp features one network leaves ripples in the
/// density that neither longer training nor a wider network removes. Those of separately trained networks are unrelated, so they cancel in the mean.
/// </summary>
internal static class Ensemble
{
    // A member whose residual is this many times the least has settled on a wrong shape, which would spoil the mean.
    private const double WorstKept = 2;

    public static IEnumerable<string> Notes(Flow flow) =>
        flow.Members > 1 ? [$"The drift has sharp features, so the velocity is the mean of {flow.Members} networks, each trained on its own batches."] : [];

    /// <summary><see cref="Matcher.Sample"/> for each member.</summary>
    public static Paths[] Sample(Matcher matcher, double[] weights, int substeps, RandomKey key, Paths[]? buffers)
    {
        var paths = buffers ?? new Paths[weights.Length / matcher.Size];
        paths[0] = matcher.Sample(weights, substeps, key, buffers?[0]);
        for (int member = 1; member < paths.Length; member++)
        {
            var own = Borrow(weights, member, matcher.Size);
            paths[member] = matcher.Sample(own, substeps, KeyOf(member, key), buffers?[member]);
            ArrayPool<double>.Shared.Return(own);
        }

        return paths;
    }

    /// <summary>Writes the members' gradients end to end, and after them their mean loss.</summary>
    public static void Differentiate(double[] weights, Paths[] paths, RandomKey key, double[] result)
    {
        var (matcher, size) = (paths[0].Source, paths[0].Source.Size);
        matcher.Differentiate(weights, paths[0], key, result);
        double loss = result[size];
        for (int member = 1; member < paths.Length; member++)
        {
            var (own, gradient) = (Borrow(weights, member, size), ArrayPool<double>.Shared.Rent(size + 1));
            matcher.Differentiate(own, paths[member], KeyOf(member, key), gradient);
            Array.Copy(gradient, 0, result, member * size, size);
            loss += gradient[size];
            ArrayPool<double>.Shared.Return(own);
            ArrayPool<double>.Shared.Return(gradient);
        }

        result[weights.Length] = loss / paths.Length;
    }

    /// <summary>Overwrites the weights of members that did badly with those of the others, the best first.</summary>
    public static void Cull(double[] weights, int members, Func<double[], double> residual)
    {
        double[][] own = [.. weights.Chunk(weights.Length / members)];
        double[] residuals = [.. own.Select(residual)];
        int[] ranking = [.. Enumerable.Range(0, members).OrderBy(member => residuals[member])];
        int kept = residuals.Count(value => value <= WorstKept * residuals[ranking[0]]);
        for (int rank = kept; rank < members; rank++)
        {
            own[ranking[rank % kept]].CopyTo(weights, ranking[rank] * own[0].Length);
        }
    }

    private static RandomKey KeyOf(int member, RandomKey key) => key.Split("member").Split(member);

    /// <summary>A member's weights, in an array from the pool.</summary>
    private static double[] Borrow(double[] weights, int member, int size)
    {
        var own = ArrayPool<double>.Shared.Rent(size);
        Array.Copy(weights, member * size, own, 0, size);
        return own;
    }
}
