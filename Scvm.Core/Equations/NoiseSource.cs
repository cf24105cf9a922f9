namespace Scvm;

/// <summary>
/// One diffusion or noise term: its matrix D, a σ with σσᵀ = D + Dᵀ, and what its calculus adds to the drift.
/// </summary>
internal sealed class NoiseSource
{
    // Square looks for roots through at most this many levels of products.
    private const int DeepestSquare = 8;
    private readonly Lazy<Expr> amplitude;
    private readonly bool isDiagonal;

    private NoiseSource(Expr diffusion, Expr? given, bool isDiagonal, Calculus calculus, int dimension)
    {
        Diffusion = diffusion;
        Calculus = calculus;
        this.isDiagonal = isDiagonal;
        Count = isDiagonal ? dimension : (given ?? diffusion).Columns;
        amplitude = new(() => given ?? RootOf(diffusion, isDiagonal));
        VariesInSpace = BuiltIn.VariesInSpace(diffusion, dimension);
        FickShift = Expr.Filled(0, dimension);
        ItoShift = Expr.Filled(0, dimension);
        if (!VariesInSpace)
        {
            return;
        }

        // The flux is b p − ∇·(D p) for Itô and b p − ½ σ ∇·(σᵀ p) for Stratonovich; the Fick drift is its part without
        // ∇p.
        var x = Variables.Position(dimension);
        var divergence = CompactMatrix.RowDivergence(diffusion, x);
        if (calculus == Calculus.Stratonovich && !isDiagonal)
        {
            SymmetricRoot = given is null ? MatrixRoot.Symmetric(diffusion) : null;
            var sigma = given ?? SymmetricRoot!;
            FickShift = -0.5 * Expr.MatMul(sigma, CompactMatrix.ColumnDivergence(sigma, x));
            ItoShift = FickShift + divergence;
            return;
        }

        // The Itô drift gains α∇·D and the Fick drift (α − 1)∇·D, where α says at which point of a step the noise is
        // read.
        double alpha = calculus switch
        {
            Calculus.Ito => 0,
            Calculus.Stratonovich => 0.5,
            Calculus.Fick => 1,
            _ => throw new InputException($"The calculus must be Ito, Stratonovich or Fick, not {calculus}."),
        };
        FickShift = (alpha - 1) * divergence;
        ItoShift = alpha * divergence;
    }

    /// <summary>D, compact.</summary>
    public Expr Diffusion { get; }

    public Calculus Calculus { get; }

    public bool VariesInSpace { get; }

    /// <summary>The number of Brownian motions.</summary>
    public int Count { get; }

    /// <summary>What turns the stated drift into the b of b − D∇log p.</summary>
    public Expr FickShift { get; }

    /// <summary>What turns the stated drift into that of an Itô equation.</summary>
    public Expr ItoShift { get; }

    /// <summary>The iterated root that the shifts rest on, if they need one.</summary>
    public Expr? SymmetricRoot { get; }

    public static NoiseSource Of(DiffusionTerm term, int dimension)
    {
        // A Stratonovich equation is defined by σ, which knows only the symmetric part; a skew part that varies would
        // move mass of its own.
        var diffusion = CompactMatrix.Shrink(term.Value);
        bool isVaryingMatrix = !CompactMatrix.IsDiagonal(diffusion) && BuiltIn.VariesInSpace(diffusion, dimension);
        if (term.Calculus == Calculus.Stratonovich && isVaryingMatrix)
        {
            diffusion = 0.5 * (diffusion + Expr.Transpose(diffusion));
        }

        return new(diffusion, null, CompactMatrix.IsDiagonal(diffusion), term.Calculus, dimension);
    }

    public static NoiseSource Of(NoiseTerm term, int dimension)
    {
        var sigma = term.Value;
        if (term.IsShared)
        {
            sigma = sigma.Broadcast(dimension);
        }
        else if (sigma.Columns == dimension)
        {
            sigma = CompactMatrix.Shrink(sigma);
        }

        bool isDiagonal = !term.IsShared && CompactMatrix.IsDiagonal(sigma);
        var diffusion = 0.5 * (isDiagonal ? Square(sigma, DeepestSquare) : Expr.Outer(sigma, sigma));
        return new(CompactMatrix.Shrink(diffusion), sigma, isDiagonal, term.Calculus, dimension);
    }

    /// <summary>σ times a vector of <see cref="Count"/> numbers.</summary>
    public Expr Kick(Expr normals) => isDiagonal ? amplitude.Value * normals : Expr.MatMul(amplitude.Value, normals);

    /// <summary>
    /// ½ Σₖ (∂σₖ)σₖ over the columns σₖ: an Itô drift less this is the Stratonovich drift of the same law.
    /// </summary>
    public Expr StratonovichCorrection(Expr x)
    {
        if (isDiagonal)
        {
            return 0.5 * CompactMatrix.RowDivergence(Diffusion, x);
        }

        var columns = Enumerable.Range(0, Count).Select(k => CompactMatrix.Column(amplitude.Value, k));
        return 0.5 * columns.Select(column => Derivative.Jvp(column, x, column)).Aggregate((sum, term) => sum + term);
    }

    /// <summary>Some σ with σσᵀ = D + Dᵀ.</summary>
    private static Expr RootOf(Expr diffusion, bool isDiagonal) =>
        isDiagonal ? Expr.Sqrt(2 * Expr.Max(diffusion, 0)) : MatrixRoot.Factor(diffusion);

    // Noise such as √x has an infinite slope at 0 although its square does not, so roots are cancelled before
    // differentiating.
    private static Expr Square(Expr value, int depth)
    {
        if (value.Op == Elementwise.Sqrt)
        {
            return Expr.Max(0, value.Args[0]);
        }

        if (depth > 0 && value.Op == Elementwise.Multiply)
        {
            return Square(value.Args[0], depth - 1) * Square(value.Args[1], depth - 1);
        }

        if (depth > 0 && value.Op is Concatenation)
        {
            return Expr.Stack([.. value.Args.Select(part => Square(part, depth - 1))]);
        }

        return Expr.Pow(value, 2);
    }
}
