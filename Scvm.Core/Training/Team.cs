namespace Scvm;

/// <summary>
/// Processes that train one solution together. Each follows its own share of every batch, and all hold the same
/// weights.
/// </summary>
/// <param name="Rank">This process, counted from 0.</param>
/// <param name="Size">The number of processes.</param>
/// <param name="Sum">
/// Replaces the first numbers of an array by their sums over all processes, with the same bits in each.
/// </param>
internal sealed record Team(int Rank, int Size, Action<double[], int> Sum)
{
    private static readonly AsyncLocal<Team?> Joined = new();

    /// <summary>The team of one process.</summary>
    public static Team Alone { get; } = new(0, 1, (_, _) => { });

    /// <summary>
    /// The team that a run joins when it is set up or loaded on the calling flow of control. Every member must then
    /// take the same training stages in the same order.
    /// </summary>
    public static Team Current
    {
        get => Joined.Value ?? Alone;
        set => Joined.Value = value;
    }

    /// <summary>This process's part of a batch.</summary>
    public (int First, int Count) Share(int batch)
    {
        if (batch < Size)
        {
            throw new InputException($"solver.batch is {batch}, which cannot be shared among {Size} processes.");
        }

        int first = (int)((long)batch * Rank / Size);
        int end = (int)((long)batch * (Rank + 1) / Size);
        return (first, end - first);
    }

    /// <summary>The first process's value, for a decision that all must take alike.</summary>
    public double Agree(double value)
    {
        double[] values = [Rank == 0 ? value : 0];
        Sum(values, 1);
        return values[0];
    }

    /// <summary>The rows of a whole batch in each group, from every process's share of them.</summary>
    public double[] Gather(double[] rows, int groups, int batch)
    {
        var (first, count) = Share(batch);
        int size = rows.Length / groups / count;
        double[] whole = rows;
        if (Size > 1)
        {
            // Each process leaves zeros in the others' places, so the sum over the processes is the whole batch.
            whole = new double[groups * batch * size];
            for (int group = 0; group < groups; group++)
            {
                Array.Copy(rows, group * count * size, whole, (group * batch + first) * size, count * size);
            }
        }

        Sum(whole, whole.Length);
        return whole;
    }

    /// <summary>This process's share of the rows of a whole batch in each group.</summary>
    public double[] Keep(double[] whole, int groups, int batch)
    {
        var (first, count) = Share(batch);
        if (Size == 1)
        {
            return whole;
        }

        int size = whole.Length / groups / batch;
        var rows = new double[groups * count * size];
        for (int group = 0; group < groups; group++)
        {
            Array.Copy(whole, (group * batch + first) * size, rows, group * count * size, count * size);
        }

        return rows;
    }
}
