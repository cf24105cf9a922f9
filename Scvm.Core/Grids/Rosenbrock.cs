using System.Numerics;
using System.Runtime.CompilerServices;
using static Scvm.Simd;

namespace Scvm;

/// <summary>
/// Steps of Rang and Angermann's ROS34PW2, a linearly implicit method of order three with one of order two embedded.
/// It keeps its order with any matrix in place of the Jacobian, so that matrix may be a product of line solves.
/// </summary>
/// <remarks>
/// With W that matrix, stage i solves (I − γhW) uᵢ = γh f(t + cᵢh, y + Σ aᵢⱼuⱼ) + Σ gᵢⱼuⱼ + γ sᵢ h² ∂ₜf. The step ends
/// at y + Σ mⱼuⱼ, and its error is about Σ eⱼuⱼ.
/// </remarks>
internal sealed class Rosenbrock(GridOperator system, GridEquation equation)
{
    private const double Gamma = 0.435866521508459;

    // These are c, s, m and e.
    private static readonly double[] Nodes = [0, 0.871733043016918, 0.7315799577888524, 1];
    private static readonly double[] Sums = [Gamma, -Gamma, -0.4133333762338865, 0];
    private static readonly double[] Result = [4.184760482319162, -0.2851920173554956, 2.294280360279042, 1];
    private static readonly double[] Estimate = [0.2777499476582923, -1.4032398951759995, 1.772630127667551, 0.5];

    // These are the rows of a, and then those of g.
    private static readonly double[][] Arguments =
    [
        [],
        [2],
        [1.4192173174557652, -0.2592322116729698],
        Result[..3],
    ];
    private static readonly double[][] Feedback =
    [
        [],
        [-2],
        [-1.823996994774514, 0.1243056525667201],
        [-2.775676116302469, -2.961983662554789, 1.2509798950560602],
    ];

    private readonly double[][] stages = [.. Nodes.Select(_ => new double[system.Length])];
    private readonly double[] argument = new double[system.Length];

    // The change of f over a short time at a fixed state, which gives ∂ₜf. It is empty if f does not depend on t.
    private readonly double[] trend = new double[equation.IsDriven ? system.Length : 0];
    private double factoredStep;

    /// <summary>
    /// Writes the state after a step. It gives the step's error and the mass that it moved, both in L¹.
    /// </summary>
    public (double Error, double Change) Try(double time, double step, double[] state, double[] next)
    {
        system.Rate(time, state, stages[0]);
        bool matrixChanges = equation.IsDriven || equation.IsNonlinear;
        if (step != factoredStep || matrixChanges)
        {
            system.Factor(Gamma * step);
            factoredStep = step;
        }

        // Without ∂ₜf the steps could not outgrow the time in which the solution relaxes.
        double instant = 1e-3 * step;
        if (equation.IsDriven)
        {
            system.Rate(time + instant, state, trend);
            Spans.AddScaled<double>(trend, -1, stages[0]);
        }

        for (int i = 0; i < stages.Length; i++)
        {
            if (i > 0)
            {
                Combine(argument, 1, state, Arguments[i]);
                system.Rate(time + Nodes[i] * step, argument, stages[i]);
            }

            Combine(stages[i], Gamma * step, stages[i], Feedback[i]);
            Spans.AddScaled<double>(stages[i].AsSpan(0, trend.Length), Gamma * Sums[i] * step * step / instant, trend);
            system.Solve(stages[i]);
        }

        Combine(next, 1, state, Result);
        return Norms(state, next);
    }

    /// <summary>target = factor · source + Σ weightⱼ uⱼ.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Combine(double[] target, double factor, double[] source, double[] weights)
    {
        // Each pass over the memory adds two stages. A stage that is missing is the source with a weight of 0.
        for (int j = 0; j < Math.Max(1, weights.Length); j += 2)
        {
            double[] from = j == 0 ? source : target;
            double[] first = j < weights.Length ? stages[j] : source;
            double[] second = j + 1 < weights.Length ? stages[j + 1] : source;
            var own = new Vector<double>(j == 0 ? factor : 1);
            var firstWeight = new Vector<double>(j < weights.Length ? weights[j] : 0);
            var secondWeight = new Vector<double>(j + 1 < weights.Length ? weights[j + 1] : 0);
            for (int k = 0; k < target.Length; k += LaneCount)
            {
                At(target, k) = own * At(from, k) + firstWeight * At(first, k) + secondWeight * At(second, k);
            }
        }
    }

    /// <summary>The L¹ norms of the error estimate and of the change, over the masses alone.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (double Error, double Change) Norms(double[] state, double[] next)
    {
        Combine(argument, 0, state, Estimate);
        var error = Vector<double>.Zero;
        var change = Vector<double>.Zero;
        for (int k = 0, end = system.TallyStart; k < end; k += LaneCount)
        {
            error += Vector.Abs(At(argument, k));
            change += Vector.Abs(At(next, k) - At(state, k));
        }

        return (Vector.Sum(error), Vector.Sum(change));
    }
}
