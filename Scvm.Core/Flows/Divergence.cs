namespace Scvm;

/// <summary>How training computes a divergence.</summary>
/// <example><code>var options = new SolverOptions { Divergence = Divergence.Probes };</code></example>
public enum Divergence
{
    /// <summary>One derivative per variable.</summary>
    Exact,

    /// <summary>Hutchinson's estimate from one random direction.</summary>
    Probes,
}
