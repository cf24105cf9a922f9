namespace Scvm;

/// <summary>How an equation is simulated.</summary>
/// <param name="Times">The ends of the steps, from 0 to the final time.</param>
/// <param name="Scales">Each variable's largest spread.</param>
/// <param name="Precision">The arithmetic.</param>
/// <param name="StepError">How far halving the steps moved any marginal distribution function, beyond chance.</param>
internal sealed record StepPlan(double[] Times, double[] Scales, Precision Precision, double StepError)
{
    // From a point, the noise needs a few steps to reach the variables that have none of their own.
    private const int LeastFirstSteps = 8;

    public int Steps => Times.Length - 1;

    public static bool IsIn(Archive archive) => archive.Arrays.ContainsKey("step times");

    public static StepPlan Read(Archive archive, int dimension)
    {
        double[] times = archive.Numbers("step times");
        double[] facts = archive.Numbers("step facts", 2);
        bool ascend = times.Length > 1 && times.Zip(times.Skip(1)).All(pair => pair.First < pair.Second);
        if (!ascend)
        {
            throw new InputException("The stored run is damaged: its steps are out of order.");
        }

        var precision = facts[0] == 32 ? Precision.Bits32 : Precision.Bits64;
        return new(times, archive.Numbers("step scales", dimension), precision, StepError: facts[1]);
    }

    public void WriteTo(Archive archive)
    {
        archive.Arrays["step times"] = Times;
        archive.Arrays["step scales"] = Scales;
        archive.Arrays["step facts"] = [Precision == Precision.Bits32 ? 32 : 64, StepError];
    }

    /// <summary>This plan with each step cut into equal parts.</summary>
    public StepPlan Subdivided(int parts) => this with { Times = Stepper.Subdivided(Times, parts) };

    /// <summary>The ends of steps from one time to another, nowhere longer than the plan's own.</summary>
    public double[] Between(double from, double to)
    {
        if (!(to > from))
        {
            return [from];
        }

        // The steps are equally long when the time is counted in the plan's own steps.
        double first = PlaceOf(from);
        double length = PlaceOf(to) - first;
        int steps = Math.Max(from == 0 ? LeastFirstSteps : 1, (int)Math.Ceiling(length - 1e-9));
        var inner = Enumerable.Range(1, steps - 1).Select(k => TimeAt(first + length * k / steps));
        return [from, .. inner, to];
    }

    /// <summary>The number of steps up to a time, with the fraction of the last.</summary>
    private double PlaceOf(double time)
    {
        int found = Array.BinarySearch(Times, time);
        int step = Math.Clamp(found >= 0 ? found : ~found - 1, 0, Steps - 1);
        return step + (time - Times[step]) / (Times[step + 1] - Times[step]);
    }

    /// <summary>The inverse of <see cref="PlaceOf"/>.</summary>
    private double TimeAt(double place)
    {
        int step = Math.Min((int)place, Steps - 1);
        return Times[step] + (place - step) * (Times[step + 1] - Times[step]);
    }
}
