namespace Scvm;

/// <summary>The check on the arguments of <see cref="IFlow.Paths"/>.</summary>
internal static class PathRequest
{
    public static void Check(double[] times, int count, Problem problem)
    {
        foreach (double time in times)
        {
            problem.CheckTime(time);
        }

        bool fits = count >= 0 && (double)count * problem.Dimension * times.Length <= Array.MaxLength;
        bool isAscending = times.Order().SequenceEqual(times);
        if (!fits || !isAscending)
        {
            throw new InputException("Paths need ascending times, and a count from 0 to what one array holds.");
        }
    }
}
