using static System.FormattableString;

namespace Scvm;

/// <summary>
/// A mean field can hold itself in several steady states. This looks for others from a few starts around the one that
/// was found. It cannot prove that there are none.
/// </summary>
internal static class OtherSteadyStates
{
    // Two samples of one law are far closer than this in their distribution functions.
    private const double Distinct = 0.12;
    private const int ShownVariables = 3;

    /// <summary>A sentence that says which state was found, and whether there are others.</summary>
    public static string Note(SteadyTask task, SteadyResult result)
    {
        int d = task.Problem.Dimension;
        var law = SteadyField.Read(task.Problem, task.Dynamics, result.Archive).Law;
        double[] found = Points.Flatten(law.Sample(Relaxation.Paths, task.Key), d);
        int settled = 0;
        foreach (var start in Starts(task.Problem, found))
        {
            if (Settled(task, start) is not { } other)
            {
                continue;
            }

            if (Relaxation.Distance(found, other, d) > Distinct)
            {
                return "The equation has several steady states. "
                    + $"This is the one that the start leads to, with {Place(task.Problem, found)}. "
                    + $"Another [initial] leads to one with {Place(task.Problem, other)}.";
            }

            settled++;
        }

        return "A mean field can have several steady states. "
            + $"This is the one that the start leads to; {settled} other starts led to it too.";
    }

    /// <summary>
    /// Narrow Gaussians at the mirror image of the state's middle, and some way to either side of it.
    /// </summary>
    private static IEnumerable<Distribution> Starts(Problem problem, double[] found)
    {
        var (mean, covariance) = new WeightedPoints(found, problem.Dimension).Moments();
        double[] widths = [.. covariance.Select((row, i) => Math.Sqrt(row[i]))];
        double[] variances = Array.ConvertAll(widths, width => width * width / 4);
        Distribution Around(Func<int, double> place)
        {
            double[] centre = [.. problem.Domain.Select((range, i) => range.Fold(place(i)))];
            return Distribution.Gaussian(centre, variances);
        }

        return [Around(i => -mean[i]), Around(i => mean[i] + 3 * widths[i]), Around(i => mean[i] - 3 * widths[i])];
    }

    /// <summary>Draws of the steady state that a start leads to, found roughly; null if it does not settle.</summary>
    private static double[]? Settled(SteadyTask task, Distribution start)
    {
        var problem = task.Problem with { Initial = start };
        try
        {
            if (GridSolver.Obstacle(problem, task.Dynamics) is null)
            {
                var grid = GridSolver.Stationary(
                    problem,
                    task.Dynamics,
                    tolerance: 0.02,
                    mostWork: 1,
                    task.Cancellation
                );
                return Points.Flatten(grid.Law.Sample(Relaxation.Paths, task.Key), problem.Dimension);
            }

            double[] cloud = start.Restrict(problem.Domain).SampleFlat(0, Relaxation.Paths, task.Key);
            return Relaxation.From(task, cloud).Cloud;
        }
        catch (NumericalException)
        {
            // A start that does not settle says nothing about the state that was found.
            return null;
        }
    }

    /// <summary>The means and standard deviations of the first few variables, as text.</summary>
    private static string Place(Problem problem, double[] cloud)
    {
        var (mean, covariance) = new WeightedPoints(cloud, problem.Dimension).Moments();
        var places = problem
            .Names.Take(ShownVariables)
            .Select((name, i) => Invariant($"{name} = {mean[i]:G2} ± {Math.Sqrt(covariance[i][i]):G2}"));
        return string.Join(", ", places);
    }
}
