namespace Scvm;

/// <summary>
/// dX = μ(t)·X dt + σ(t)·X dW in one variable, from a point x₀. Then log(X/x₀) is a linear flow with the drift μ −
/// σ²/2.
/// </summary>
internal static class GeometricMotion
{
    public static Func<double, ILaw>? Of(Problem problem, Dynamics dynamics)
    {
        var x = Variables.Position(1);
        if (problem.Initial.Atom is not [not 0 and var start])
        {
            return null;
        }

        if (dynamics.IsMeanField || dynamics.Diffusion is not { } diffusion)
        {
            return null;
        }

        // The motion never reaches 0, so a wall there changes nothing.
        bool isUnhindered =
            problem.Domain[0] == Boundary.Free
            || problem.Domain[0] == (start > 0 ? Boundary.Reflecting(min: 0) : Boundary.Reflecting(max: 0));

        // The drift must be μ·x and the diffusion ½σ²·x², so all terms of lower degree must vanish at 0.
        bool hasRightDegrees = Polynomial.Degree(dynamics.ItoDrift, x) <= 1 && Polynomial.Degree(diffusion, x) == 2;
        Expr[] lowerTerms = [dynamics.ItoDrift, diffusion, Derivative.Diff(diffusion, x)];
        bool isHomogeneous = hasRightDegrees && lowerTerms.All(part => part.Substitute(x, 0).IsZero);
        if (!isUnhindered || !isHomogeneous)
        {
            return null;
        }

        var flow = new LinearFlow((dynamics.ItoDrift - diffusion).Substitute(x, 1), diffusion.Substitute(x, 1));
        return time => new LogNormal(start, flow.Carry(Distribution.Point([0]), time));
    }

    /// <summary>The law of start·exp(Z).</summary>
    private sealed class LogNormal(double start, ILaw exponent) : ILaw
    {
        public int Dimension => 1;

        public double[][] Sample(int count, RandomKey key) =>
            [.. exponent.Sample(count, key).Select(z => new[] { start * Math.Exp(z[0]) })];

        public double[] LogDensity(double[][] points)
        {
            double[] x = Points.Flatten(points, 1);
            bool IsInside(double value) => Math.Sign(value) == Math.Sign(start);
            double ExponentAt(double value) =>
                IsInside(value) ? Math.Log(Math.Abs(value)) - Math.Log(Math.Abs(start)) : 0;

            // The change of variables is p(x) = p_Z(log(x/start))/|x|.
            double[] logDensities = exponent.LogDensity([.. x.Select(value => new[] { ExponentAt(value) })]);
            for (int i = 0; i < x.Length; i++)
            {
                logDensities[i] = IsInside(x[i]) ? logDensities[i] - Math.Log(Math.Abs(x[i])) : double.NegativeInfinity;
            }

            return logDensities;
        }
    }
}
