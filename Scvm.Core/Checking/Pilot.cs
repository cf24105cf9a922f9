using System.Runtime.ExceptionServices;
using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// What small simulations show about a problem. The choice of method, the method mixture and the error's measurement
/// all need these, so each is found once, when it is first asked for.
/// </summary>
internal sealed class Pilot(Problem problem, Dynamics? known = null)
{
    private readonly Lazy<Dynamics> dynamics = new(() => known ?? Dynamics.Of(problem));
    private Simulator? rough;
    private ExceptionDispatchInfo? roughFailure;
    private Simulator? controlled;
    private Matrix<double>[]? jacobians;
    private DensityForm? form;

    public Problem Problem => problem;

    public Dynamics Dynamics => dynamics.Value;

    /// <summary>A simulator whose steps follow from local errors alone. A failure is remembered too.</summary>
    public Simulator Rough(CancellationToken cancellation)
    {
        roughFailure?.Throw();
        try
        {
            return rough ??= Scvm.Simulator.Rough(problem, Dynamics, cancellation);
        }
        catch (NumericalException failure)
        {
            roughFailure = ExceptionDispatchInfo.Capture(failure);
            throw;
        }
    }

    /// <summary>A simulator whose steps have been checked by halving them.</summary>
    public Simulator Simulator(CancellationToken cancellation) =>
        controlled ??= Rough(cancellation).Controlled(cancellation);

    /// <summary>The drift's Jacobians at a few simulated points.</summary>
    public Matrix<double>[] JacobiansAlongPaths(CancellationToken cancellation) =>
        jacobians ??= Jacobians.AlongPaths(problem, Dynamics, Rough(cancellation), cancellation);

    /// <summary>The form of Gaussians that fits simulated points best.</summary>
    public DensityForm Form(CancellationToken cancellation)
    {
        var simulator = Rough(cancellation);
        Matrix<double>[] AlongPaths() => JacobiansAlongPaths(cancellation);
        return form ??= MixturePlan.FormOf(problem, Dynamics, simulator, AlongPaths, cancellation);
    }
}
