using System.Buffers;

namespace Scvm;

/// <summary>
/// Trains each member of a mean velocity on paths of its own, as if it were alone. Around sharp features one network
/// leaves ripples in the density that neither longer training nor a wider network removes. Those of separately trained
/// networks are unrelated, so they cancel in the mean.
/// </summary>
internal static class Ensemble
{
    /// <summary>The note that tells of a mean which the user did not ask for.</summary>
    public static IEnumerable<string> Notes(Flow flow, bool isAskedFor)
    {
        if (flow.Members > 1 && !isAskedFor)
        {
            yield return $"The drift has sharp features, so the velocity is the mean of {flow.Members} networks, "
                + "each trained on its own batches.";
        }
    }

    /// <summary><see cref="Matcher.Sample"/> for each member.</summary>
    public static Paths[] Sample(Matcher matcher, double[] weights, int substeps, BatchKey key, Paths[]? buffers)
    {
        var paths = buffers ?? new Paths[weights.Length / matcher.Size];
        if (paths.Length == 1)
        {
            paths[0] = matcher.Sample(weights, substeps, key, paths[0]);
            return paths;
        }

        ForMembers(matcher, weights, (member, own) =>
            paths[member] = matcher.Sample(own, substeps, key.OfMember(member), paths[member])
        );
        return paths;
    }

    /// <summary>Writes the members' gradients end to end, and after them their mean loss.</summary>
    public static void Differentiate(double[] weights, Paths[] paths, RandomKey key, double[] result)
    {
        var matcher = paths[0].Source;
        int size = matcher.Size;
        if (paths.Length == 1)
        {
            matcher.Differentiate(weights, paths[0], key, result);
            return;
        }

        var losses = new double[paths.Length];
        ForMembers(matcher, weights, (member, own) =>
        {
            var gradient = ArrayPool<double>.Shared.Rent(size + 1);
            matcher.Differentiate(own, paths[member], BatchKey.MemberKey(key, member), gradient);
            Array.Copy(gradient, 0, result, member * size, size);
            losses[member] = gradient[size];
            ArrayPool<double>.Shared.Return(gradient);
        });
        result[weights.Length] = losses.Average();
    }

    /// <summary>Overwrites the weights of members that did badly with those of the others, the best first.</summary>
    public static void Cull(double[] weights, int members, Func<double[], double> residual)
    {
        double[][] own = [.. weights.Chunk(weights.Length / members)];
        double[] residuals = [.. own.Select(residual)];
        int[] ranking = [.. Enumerable.Range(0, members).OrderBy(member => residuals[member])];
        int kept = residuals.Count(value => value <= Policy.WorstKeptMember * residuals[ranking[0]]);
        for (int rank = kept; rank < members; rank++)
        {
            double[] replacement = own[ranking[rank % kept]];
            replacement.CopyTo(weights, ranking[rank] * replacement.Length);
        }
    }

    /// <summary>
    /// Calls <paramref name="body"/> with each member's number and weights. A member's batch is too small to share
    /// out well, so the threads take whole members where each can take equally many.
    /// </summary>
    private static void ForMembers(Matcher matcher, double[] weights, Action<int, double[]> body)
    {
        int size = matcher.Size;
        int members = weights.Length / size;
        bool dividesEvenly = members % Workers.Threads == 0;
        int jobs = matcher.IsSelfContained && dividesEvenly ? members : 1;
        Workers.For(jobs, job =>
        {
            var own = ArrayPool<double>.Shared.Rent(size);
            for (int member = job; member < members; member += jobs)
            {
                Array.Copy(weights, member * size, own, 0, size);
                body(member, own);
            }

            ArrayPool<double>.Shared.Return(own);
        });
    }
}
