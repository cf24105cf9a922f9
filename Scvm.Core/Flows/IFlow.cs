namespace Scvm;

/// <summary>The motion of a solution. Points are arrays with one row per point, and times lie in [0, T].</summary>
/// <example>
/// <code>
/// IFlow flow = solution.Flow!;
/// double[][] velocities = flow.Velocity(1, [[0.5, 0], [0, 2]]);
/// </code>
/// </example>
public interface IFlow
{
    /// <summary>The velocity at each point.</summary>
    double[][] Velocity(double time, double[][] points);

    /// <summary>The gradient of the log density at each point.</summary>
    double[][] Score(double time, double[][] points);

    /// <summary>The flow map: where points that start at time 0 are at <paramref name="time"/>.</summary>
    /// <example>
    /// <code>
    /// double[][] moved = solution.Flow!.Push(1, [[0.5, 0]]);
    /// double[][] back = solution.Flow.Pull(1, moved);
    /// </code>
    /// </example>
    double[][] Push(double time, double[][] starts);

    /// <summary>The inverse of the flow map: where the points started.</summary>
    double[][] Pull(double time, double[][] points);

    /// <summary>
    /// The positions of <paramref name="count"/> random particles at each of the ascending times, as times × particles
    /// × coordinates.
    /// </summary>
    /// <example>
    /// <code>
    /// double[][][] paths = solution.Flow!.Paths([0, 1, 2], 10, key);
    /// double[] lastOfFirstParticle = paths[2][0];
    /// </code>
    /// </example>
    double[][][] Paths(double[] times, int count, RandomKey key);
}
