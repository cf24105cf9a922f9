using System.Numerics;
using System.Runtime.CompilerServices;
using static Scvm.Simd;

namespace Scvm;

/// <summary>
/// An equation on fixed axes, as an ordinary differential equation dm/dt = A m (the method of lines). A state holds the
/// masses in padded rows, and then the tallies: what has left through each of the four ends, and the integral of the
/// mass over time.
/// </summary>
internal sealed class GridOperator
{
    public const int Ends = 4;

    // What counted operations cost on one core, in seconds. They only have to be in proportion.
    private const double SecondsPerEntry = 6e-9;
    private const double SecondsPerRow = 2.5e-8;
    private const double SecondsPerNode = 2.5e-10;

    // A call of a drift delegate costs as much as this many nodes of an expression.
    private const int NodesPerCallback = 200;

    private readonly GridEquation equation;
    private readonly Fluxes[] fluxes;
    private readonly LineSolver[] solvers;
    private readonly Convolution? nonlocal;

    // The fluxes along the second variable work on tables in which that variable comes first. These hold the masses
    // and their rates in that order, and the same rates in the order of a state.
    private readonly double[] transposed;
    private readonly double[] transposedRates;
    private readonly double[] secondRates;

    // The work of one pass over all cells.
    private readonly double passCost;

    // Beyond this implicit step, both variables are solved at once.
    private readonly double coupledFrom;

    private double assembledAt = double.NaN;
    private double implicitStep;

    /// <summary>
    /// Steps near the stalled one and longer solve for both variables at once. If there is such a step the box is
    /// closed, since over a long horizon even a faint leak would add up.
    /// </summary>
    public GridOperator(GridEquation equation, Axis x, Axis y, double stalledStep = double.PositiveInfinity)
    {
        this.equation = equation;
        X = x;
        Y = y;
        EndKinds = [x.Low, x.High, y.Low, y.High];
        bool isClosed = double.IsFinite(stalledStep);
        fluxes = new Fluxes[equation.Dimension];
        fluxes[0] = new(0, x, y, equation.Domain[0]) { IsClosed = isClosed };
        if (equation.Dimension > 1)
        {
            fluxes[1] = new(1, y, x, equation.Domain[1]) { IsClosed = isClosed };
        }

        solvers = Array.ConvertAll(fluxes, flux => new LineSolver(flux));
        Coupled = new(ApplyWithoutResets, x, y, fluxes[0].Stride);
        coupledFrom = Coupled.Entries <= CoupledSolver.MostEntries ? stalledStep / 8 : double.PositiveInfinity;
        nonlocal = equation.Interaction is null ? null : new(equation, x, y);
        TallyStart = x.Count * fluxes[0].Stride;
        transposed = new double[y.Count == 1 ? 0 : y.Count * fluxes[1].Stride];
        transposedRates = new double[transposed.Length];
        secondRates = new double[y.Count == 1 ? 0 : TallyStart];
        passCost = SecondsPerEntry * x.Count * y.Count + SecondsPerRow * (x.Count + y.Count);
        Work = 10 * passCost;
    }

    /// <summary>The first axis, with its present power laws.</summary>
    public Axis X { get; private set; }

    /// <summary>The second axis, likewise.</summary>
    public Axis Y { get; private set; }

    /// <summary>The fluxes along each variable.</summary>
    public IReadOnlyList<Fluxes> Lines => fluxes;

    /// <summary>The solver for both variables at once.</summary>
    public CoupledSolver Coupled { get; }

    /// <summary>The work of a step that solves along each variable in turn.</summary>
    public double StepWork => 8 * passCost;

    /// <summary>What each of the four ends is.</summary>
    public AxisEnd[] EndKinds { get; }

    /// <summary>The index in a state at which the masses end.</summary>
    public int TallyStart { get; }

    /// <summary>The length of a state.</summary>
    public int Length => TallyStart + Padded(Ends + 1);

    /// <summary>The share of the problem's mass that the masses of a state stand for.</summary>
    public double Survival { get; set; } = 1;

    /// <summary>The operations so far, in about the seconds that one core takes for them.</summary>
    public double Work { get; private set; }

    /// <summary>The state that has these masses, and tallies of 0.</summary>
    public double[] Pack(Cells cells)
    {
        var state = new double[Length];
        for (int i = 0; i < X.Count; i++)
        {
            Array.Copy(cells.Masses, i * Y.Count, state, i * fluxes[0].Stride, Y.Count);
        }

        return state;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public Cells Unpack(double[] state)
    {
        var masses = GC.AllocateUninitializedArray<double>(X.Count * Y.Count);
        for (int i = 0; i < X.Count; i++)
        {
            state.AsSpan(i * fluxes[0].Stride, Y.Count).CopyTo(masses.AsSpan(i * Y.Count));
        }

        return new(X, Y, masses);
    }

    /// <summary>The sum of a state's masses.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Mass(double[] state)
    {
        var sum = Vector<double>.Zero;
        for (int k = 0, end = TallyStart; k < end; k += LaneCount)
        {
            sum += At(state, k);
        }

        return Vector.Sum(sum);
    }

    /// <summary>The derivative of a state.</summary>
    public void Rate(double time, double[] state, double[] rates)
    {
        LoadTransposed(state);
        bool isStale = equation.IsNonlinear || (equation.IsDriven && time != assembledAt);
        if (double.IsNaN(assembledAt) || isStale)
        {
            Assemble(time, state);
        }

        Apply(state, rates);
        rates[TallyStart + Ends] = Mass(state);
    }

    /// <summary>The derivative of a state, with the coefficients of the last <see cref="Rate"/>.</summary>
    public void FrozenRate(double[] state, double[] rates)
    {
        LoadTransposed(state);
        Apply(state, rates);
    }

    /// <summary>
    /// Prepares <see cref="Solve"/> for a step τ, with the coefficients of the last <see cref="Rate"/>.
    /// </summary>
    public void Factor(double step)
    {
        implicitStep = step;
        if (implicitStep > coupledFrom)
        {
            Coupled.Factor(1, step);
            Work += Coupled.FactorWork;
            return;
        }

        foreach (var solver in solvers)
        {
            solver.Factor(step);
        }

        Work += 2 * passCost;
    }

    /// <summary>
    /// Applies the inverse of (I − τA₁)(I − τA₂), where each A holds the fluxes along one variable. That product is an
    /// approximate factorisation of I − τA. For a long step it inverts I − τA itself.
    /// </summary>
    public void Solve(double[] values)
    {
        if (implicitStep > coupledFrom)
        {
            SolveCoupled(values);
        }
        else
        {
            SolveInTurn(values);
        }

        // No mass depends on a tally, so the tallies' rows of the system are solved by substitution.
        values[TallyStart + Ends] += implicitStep * Mass(values);
        Work += passCost;
    }

    /// <summary>The mass that has come to where a coefficient is not finite.</summary>
    public double MassAtUndefinedFaces(double[] state)
    {
        if (!Array.Exists(fluxes, flux => flux.HasUndefinedFaces))
        {
            return 0;
        }

        LoadTransposed(state);
        return fluxes.Select((flux, variable) => flux.MassAtUndefinedFaces(variable == 0 ? state : transposed)).Sum();
    }

    private void SolveInTurn(double[] values)
    {
        solvers[0].Solve(values, values.AsSpan(TallyStart, 2));
        if (solvers.Length > 1)
        {
            LoadTransposed(values);
            solvers[1].Solve(transposed, values.AsSpan(TallyStart + 2, 2));
            TransposeBack(transposed, values);
        }
    }

    private void SolveCoupled(double[] values)
    {
        Coupled.Solve(values);
        LoadTransposed(values);
        fluxes[0].AddOutflows(values, implicitStep, values.AsSpan(TallyStart, 2));
        fluxes[1].AddOutflows(transposed, implicitStep, values.AsSpan(TallyStart + 2, 2));
        Work += Coupled.SolveWork;
    }

    private void ApplyWithoutResets(double[] masses, double[] rates)
    {
        LoadTransposed(masses);
        Apply(masses, rates, tallies: false);
    }

    private void Apply(double[] state, double[] rates, bool tallies = true)
    {
        for (int variable = 0; variable < fluxes.Length; variable++)
        {
            double[] own = variable == 0 ? rates : transposedRates;
            fluxes[variable].Apply(variable == 0 ? state : transposed, own);
            if (tallies)
            {
                fluxes[variable].Tally(own, rates.AsSpan(TallyStart + 2 * variable, 2));
            }
        }

        if (fluxes.Length > 1)
        {
            TransposeBack(transposedRates, secondRates);
            Spans.AddScaled<double>(rates.AsSpan(0, TallyStart), 1, secondRates);
        }

        Work += passCost;
    }

    /// <summary>Evaluates the coefficients at the faces, and turns them into the fluxes' weights.</summary>
    private void Assemble(double time, double[] state)
    {
        assembledAt = time;
        double mass = equation.Problem.Mass * Survival;
        var cells = equation.IsNonlinear ? Unpack(state) : null;
        double[] timeAndMeans = equation.TimeAndMeans(time, cells, mass);
        nonlocal?.Update(time, cells!, Survival);
        for (int variable = 0; variable < fluxes.Length; variable++)
        {
            if (equation.UsesDensity)
            {
                fluxes[variable].InterpolateDensity(variable == 0 ? state : transposed, mass);
            }

            equation.Evaluate(variable, timeAndMeans, nonlocal, fluxes[variable].Faces);
        }

        X = fluxes[0].WithPowers(state);
        Y = fluxes.Length > 1 ? fluxes[1].WithPowers(transposed) : Y;
        for (int variable = 0; variable < fluxes.Length; variable++)
        {
            fluxes[variable].Assemble(variable == 0 ? Y : X);
            fluxes[variable].BridgeJumps(equation.JumpPower);
        }

        int nodes = equation.Size + NodesPerCallback * equation.Dynamics.Callbacks.Count;
        Work += (equation.IsNonlinear ? 5 : 3) * passCost;
        Work += SecondsPerNode * (nodes * X.Count * Y.Count + (nonlocal?.Operations ?? 0));
    }

    private void LoadTransposed(double[] values)
    {
        if (fluxes.Length > 1)
        {
            Transpose(values, X.Count, Y.Count, fluxes[0].Stride, transposed, fluxes[1].Stride);
        }
    }

    private void TransposeBack(double[] values, double[] target) =>
        Transpose(values, Y.Count, X.Count, fluxes[1].Stride, target, fluxes[0].Stride);
}
