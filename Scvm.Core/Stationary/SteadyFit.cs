namespace Scvm;

/// <summary>What fitting a density to draws of a steady state needs beyond <see cref="DensityFit"/>.</summary>
internal static class SteadyFit
{
    private const int JacobianPoints = 32;
    private const int TrialPoints = 1 << 15;

    /// <summary>
    /// A product where the equation suggests one and the draws bear it out, and otherwise one mixture.
    /// </summary>
    public static DensityForm FormOf(SteadyTask task, double[] cloud)
    {
        var problem = task.Problem;
        var dynamics = task.Dynamics;
        var joint = DensityForm.Joint(problem, dynamics);
        if (!DensityForm.MayFactorise(problem))
        {
            return joint;
        }

        // Neighbouring points may come from one path, so the Jacobians are taken at points far apart in the cloud.
        double[][] spaced = [.. cloud.Chunk(problem.Dimension).Where((_, k) => k % 31 == 0).Take(JacobianPoints)];
        var jacobians = Jacobians.Of(dynamics)(0, Points.Flatten(spaced, problem.Dimension));
        double[] trial = cloud[..Math.Min(cloud.Length, TrialPoints * problem.Dimension)];
        return DensityForm.Product(problem, dynamics, jacobians) is { } product
            ? DensityFit.Best([joint, product], trial, task.Cancellation)
            : joint;
    }

    /// <summary>
    /// The points in a random order, by Fisher and Yates's shuffle. A fit takes any stretch of them for a fair sample.
    /// </summary>
    public static double[] Shuffled(double[] cloud, int dimension, RandomKey key)
    {
        double[][] rows = Points.Rows(cloud, dimension);
        var stream = key.Split("shuffle").Open();
        for (int k = rows.Length - 1; k > 0; k--)
        {
            int other = stream.NextIndex(k + 1);
            (rows[k], rows[other]) = (rows[other], rows[k]);
        }

        return Points.Flatten(rows, dimension);
    }
}
