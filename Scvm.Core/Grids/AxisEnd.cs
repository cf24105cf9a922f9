namespace Scvm;

/// <summary>The boundary condition at one end of an axis.</summary>
internal enum AxisEnd
{
    /// <summary>The box ends here, but the domain does not. What leaves is counted as error.</summary>
    Open,

    /// <summary>The flux is zero.</summary>
    Reflecting,

    /// <summary>The density is zero.</summary>
    Absorbing,

    /// <summary>
    /// A reflecting wall at which the noise vanishes. The last cell holds a power law, which may be infinite.
    /// </summary>
    Singular,

    /// <summary>The axis is a circle, and its two ends are one face.</summary>
    Periodic,
}
