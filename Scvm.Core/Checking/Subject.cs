namespace Scvm;

/// <summary>What the method behind a solution allows an <see cref="ErrorGauge"/> to do.</summary>
internal sealed record Subject
{
    /// <summary>The fitted laws, if the solution is one of the method mixture.</summary>
    public FittedLaws? Mixture { get; init; }

    /// <summary>Reverse paths, if the solution is a learned flow and the equation allows them.</summary>
    public Lazy<Refinement>? Refinement { get; init; }

    /// <summary>The flow, if the solution is a learned one.</summary>
    public IFlow? Flow { get; init; }

    /// <summary>The <see cref="Work"/> in that flow's velocity at one point.</summary>
    public double VelocityWork { get; init; }

    /// <summary>How many independent draws the solution can give.</summary>
    public int MostDraws { get; init; } = int.MaxValue;

    /// <summary>Whether its density is that of its draws, which a kernel estimate is not.</summary>
    public bool HasTrueDensity { get; init; }
}
