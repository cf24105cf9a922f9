namespace Scvm;

/// <summary>
/// The largest inputs that are accepted. Past them the refusal is quick, and neither stack nor memory runs out.
/// </summary>
internal static class Limits
{
    public const int Dimension = 1000;

    /// <summary>Characters in one formula.</summary>
    public const int FormulaLength = 100_000;

    /// <summary>Brackets, signs and exponents inside one another.</summary>
    public const int FormulaNesting = 100;

    public static int CheckDimension(int dimension)
    {
        if (dimension is < 1 or > Dimension)
        {
            throw new InputException(
                FormattableString.Invariant($"The dimension must be from 1 to {Dimension}, not {dimension}.")
            );
        }

        return dimension;
    }
}
