namespace Scvm;

/// <summary>The steady state of a chain that is known from the fluxes between its states.</summary>
internal static class MarkovChain
{
    /// <summary>
    /// The probabilities of the states that one state can both reach and be reached from. The elimination of Grassmann,
    /// Taksar and Heyman never subtracts, so even a probability of 1e-100 keeps its digits.
    /// </summary>
    public static Dictionary<int, double> SteadyState(Dictionary<(int From, int To), double> fluxes, int anchor)
    {
        var forwards = Reached(fluxes.Keys.ToLookup(link => link.From, link => link.To), anchor);
        var backwards = Reached(fluxes.Keys.ToLookup(link => link.To, link => link.From), anchor);
        int[] states = [.. forwards.Intersect(backwards).Order()];

        // Row i holds the chances Pᵢⱼ of going from state i to each state j.
        var chances = new double[states.Length][];
        foreach (var (i, from) in states.Index())
        {
            chances[i] = Array.ConvertAll(states, to => fluxes.GetValueOrDefault((from, to)));
            Spans.Scale(chances[i], 1 / chances[i].Sum());
        }

        // Removing the last state n adds the detours through it: Pᵢⱼ ← Pᵢⱼ + Pᵢₙ Pₙⱼ / Σₖ Pₙₖ, for i, j and k below n.
        for (int last = states.Length - 1; last > 0; last--)
        {
            double leaving = chances[last].Take(last).Sum();
            for (int i = 0; i < last; i++)
            {
                chances[i][last] /= leaving;
                Spans.AddScaled<double>(chances[i].AsSpan(0, last), chances[i][last], chances[last]);
            }
        }

        // The states are put back in turn, each with the mass that balances what enters it from the earlier ones.
        var masses = new double[states.Length];
        masses[0] = 1;
        for (int state = 1; state < states.Length; state++)
        {
            masses[state] = Enumerable.Range(0, state).Sum(i => masses[i] * chances[i][state]);
        }

        Spans.Scale(masses, 1 / masses.Sum());
        return states.Zip(masses).ToDictionary();
    }

    private static HashSet<int> Reached(ILookup<int, int> neighbours, int from)
    {
        HashSet<int> reached = [from];
        Stack<int> open = new([from]);
        while (open.TryPop(out int state))
        {
            foreach (int next in neighbours[state])
            {
                if (reached.Add(next))
                {
                    open.Push(next);
                }
            }
        }

        return reached;
    }
}
