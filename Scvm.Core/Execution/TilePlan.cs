namespace Scvm;

/// <summary>
/// One stage of a kernel, with the inputs and results of a <see cref="Signature"/> and <paramref name="Lanes"/> points
/// in a tile. The inputs are leaves: nothing under them is computed.
/// </summary>
internal sealed record TilePlan(
    IReadOnlyList<Expr> Shared,
    IReadOnlyList<Expr> PerGroup,
    IReadOnlyList<Expr> PerPoint,
    IReadOnlyList<Expr> Outputs,
    Summand[] Sums,
    int Lanes
);
