namespace Scvm;

/// <summary>
/// Builds a domain into a velocity field. The velocity through a wall fades to zero at the wall, so no particle crosses
/// it, and the field sees a periodic variable only through periodic functions. The frame must be diagonal if there are
/// boundaries.
/// </summary>
internal sealed class Enclosure
{
    private readonly Frame frame;

    // For each coordinate, this is the product of tanh(2·distance) over its walls. It is null in a free domain.
    private readonly Expr? fade;

    public Enclosure(Frame frame, IReadOnlyList<Boundary> domain)
    {
        this.frame = frame;
        Position = frame.Local;
        Features = frame.Local;
        if (Boundary.AreFree(domain))
        {
            return;
        }

        List<Expr> positions = [];
        List<Expr> fades = [];
        List<Expr> extras = [];
        foreach (var (i, range) in domain.Index())
        {
            Expr z = frame.Local[i];
            var distances = DistancesToWalls(i, range);
            fades.Add(distances.Aggregate(Expr.Constant(1), (product, distance) => product * Expr.Tanh(distance * 2)));
            if (range.IsPeriodic)
            {
                Expr wavenumber = frame.Spread[i] * (2 * Math.PI / range.Length);
                positions.Add(Expr.Sin(wavenumber * z) / wavenumber);
                extras.Add(Expr.Cos(wavenumber * z));
                extras.Add(Expr.Sin(2 * wavenumber * z) / 2);
            }
            else
            {
                positions.Add(z);
                extras.AddRange(distances.Select(distance => Expr.Tanh(distance * 4)));
            }
        }

        Position = Expr.Stack([.. positions]);
        fade = Expr.Stack([.. fades]);
        Features = Expr.Stack([Position, .. extras]);
    }

    /// <summary>z, with each periodic coordinate replaced by a sine that equals it near the frame's centre.</summary>
    public Expr Position { get; }

    /// <summary><see cref="Position"/>, and what else a network needs to tell where in the domain it is.</summary>
    public Expr Features { get; }

    /// <summary>The velocity in z that respects the domain, from a field of <see cref="Features"/>.</summary>
    public Expr Confine(Expr field)
    {
        if (fade is null)
        {
            return field;
        }

        // Walls and periods stand still in x. So it is the velocity in x that must fade and be periodic, and that
        // includes the frame's own motion, which is taken off again afterwards.
        var periodicMotion = frame.Shrink(frame.Motion.Substitute(frame.Local, Position));
        return fade * (field + periodicMotion) - frame.Shrink(frame.Motion);
    }

    /// <summary>The distances from z to the walls of one coordinate, in units of the spread.</summary>
    private List<Expr> DistancesToWalls(int axis, Boundary range)
    {
        Expr Above(double wall) => (frame.Centre[axis] - wall) / frame.Spread[axis] + frame.Local[axis];

        List<Expr> distances = [];
        if (range.HasWall && double.IsFinite(range.Min))
        {
            distances.Add(Above(range.Min));
        }

        if (range.HasWall && double.IsFinite(range.Max))
        {
            distances.Add(-1 * Above(range.Max));
        }

        return distances;
    }
}
