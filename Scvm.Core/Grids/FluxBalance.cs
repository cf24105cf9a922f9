namespace Scvm;

/// <summary>
/// Finds the masses m at which all fluxes balance, A m = 0, on the axes of a guess with the box closed.
/// </summary>
/// <remarks>
/// A conserves mass, so it is singular. With e the unit vector of the heaviest cell, the system (s e eᵀ − A) m = s e
/// is regular and has the same solution up to a factor. Resets lie outside the band, so the matrix is factored without
/// them, and those factors precondition GMRES on the whole system.
/// </remarks>
internal sealed class FluxBalance(GridEquation equation, Cells guess)
{
    // The residual is formed from fluxes, so rounding moves mass but makes none, and a second round gains digits.
    private static readonly double[] Tolerances = [1e-9, 1e-13];

    private readonly GridOperator system = new(equation, guess.X, guess.Y, stalledStep: 0);

    public bool FitsInMemory => system.Coupled.Entries <= CoupledSolver.MostEntries;

    /// <summary>The operations so far, in about the seconds that one core takes for them.</summary>
    public double Work { get; private set; }

    /// <summary>The balanced law, for the coefficients that the guess gives.</summary>
    public Cells Solve()
    {
        // Taking the rate once assembles the fluxes' weights.
        double[] state = system.Pack(guess);
        system.Rate(0, state, new double[system.Length]);

        // The sink's rate s is that of a typical flux, so that it does not spoil the matrix's scaling.
        int pinned = Array.IndexOf(state, state.Max());
        double sink = system.Lines.Max(fluxes => fluxes.Weights.Average(Math.Abs)) + 1e-300;

        // Mass may be trapped at the closed edge of a box that is still too small, and the shift keeps that finite.
        system.Coupled.Factor(shift: 1e-16 * sink, step: 1, (pinned, sink));
        Work += system.Coupled.FactorWork;

        // This is s e (eᵀm − source) − A m, after the preconditioner. With a source of 0 it is linear in m.
        double[] Residual(double[] masses, double source)
        {
            var result = new double[system.Length];
            system.FrozenRate(masses, result);
            result.AsSpan(system.TallyStart).Clear();
            Spans.Scale(result, -1);
            result[pinned] += sink * (masses[pinned] - source);
            system.Coupled.Solve(result);
            Work += system.Coupled.SolveWork;
            return result;
        }

        var solution = new double[system.Length];
        foreach (double tolerance in Tolerances)
        {
            double[] residual = Residual(solution, source: 1);
            double size = Math.Sqrt(Math.Max(Spans.Dot(residual, residual), Spans.Dot(solution, solution)));
            double[] correction = Gmres.Solve(masses => Residual(masses, source: 0), residual, tolerance * size);
            Spans.AddScaled<double>(solution, -1, correction);
        }

        Work += system.Work;
        var cells = system.Unpack(solution);
        return cells with { Masses = Normalised(cells.Masses) };
    }

    private static double[] Normalised(double[] masses)
    {
        // Across a barrier that is not yet resolved, a well may get its shape with a negative weight.
        if (masses.Sum() < 0.9 * masses.Sum(Math.Abs))
        {
            masses = Array.ConvertAll(masses, Math.Abs);
        }

        double total = masses.Sum();
        if (!(total > 0 && double.IsFinite(total)))
        {
            throw new NumericalException("The fluxes on the grid have no single balance.");
        }

        Spans.Scale(masses, 1 / total);
        return masses;
    }
}
