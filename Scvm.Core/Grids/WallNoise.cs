namespace Scvm;

/// <summary>How the noise across a wall behaves as the wall is approached.</summary>
internal enum WallNoise
{
    /// <summary>There is noise at the wall, or none near it either, or there is no wall.</summary>
    Regular,

    /// <summary>D vanishes in proportion to the distance, so the noise vanishes like its square root.</summary>
    SquareRoot,

    /// <summary>D vanishes in some other way.</summary>
    OtherVanishing,
}

/// <summary>Finds the <see cref="WallNoise"/> by trying D at a wall and at two points beside it.</summary>
internal static class WallNoiseProbe
{
    /// <summary>The noise at a variable's lower and upper wall, on the line through a typical point.</summary>
    public static WallNoise[] Classify(Problem problem, Dynamics dynamics, int variable, double[] typical)
    {
        var range = problem.Domain[variable];
        var x = Variables.Position(problem.Dimension);
        var diffusion = Dynamics.Pointwise(dynamics.DiffusionMatrix).View(variable * (problem.Dimension + 1), 1);

        // The time is no simple fraction of the horizon, so a periodic coefficient is unlikely to vanish there.
        double time = 0.382 * problem.Time;
        double DiffusionAt(double place)
        {
            double[] point = [.. typical];
            point[variable] = place;
            return diffusion.Evaluate((Variables.Time, [time]), (x, point))[0];
        }

        WallNoise At(double wall, int inwards)
        {
            if (range.IsPeriodic || !double.IsFinite(wall))
            {
                return WallNoise.Regular;
            }

            double step = inwards * 1e-4 * Math.Abs(typical[variable] - wall);
            double near = DiffusionAt(wall + step);
            if (!(near > 0) || DiffusionAt(wall) > 1e-6 * near)
            {
                return WallNoise.Regular;
            }

            bool doublesWithDistance = Math.Abs(DiffusionAt(wall + 2 * step) / near - 2) < 0.01;
            return doublesWithDistance ? WallNoise.SquareRoot : WallNoise.OtherVanishing;
        }

        return [At(range.Min, 1), At(range.Max, -1)];
    }
}
