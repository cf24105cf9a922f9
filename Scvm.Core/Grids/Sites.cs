namespace Scvm;

/// <summary>Points, with the coefficients of one variable's flux at each.</summary>
internal sealed class Sites(int count)
{
    public int Count => count;

    public double[] X { get; } = new double[count];

    public double[] Y { get; } = new double[count];

    public double[] Density { get; } = new double[count];

    /// <summary>The variable's entry of b.</summary>
    public double[] Drift { get; } = new double[count];

    /// <summary>Its entry on the diagonal of D.</summary>
    public double[] Diffusion { get; } = new double[count];

    /// <summary>The other entry in its row of D, which is 0 in one dimension.</summary>
    public double[] Cross { get; } = new double[count];
}
