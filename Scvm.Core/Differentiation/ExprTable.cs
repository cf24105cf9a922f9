using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Keeps one live object per distinct expression. The references are weak, so unused expressions are collected.
/// </summary>
internal static class ExprTable
{
    // Dead entries are swept out when the table has doubled, but not while it has fewer buckets than this.
    private const int SmallestSweep = 1 << 14;
    private static readonly Dictionary<int, List<WeakReference<Expr>>> Buckets = [];
    private static int sweepAt = SmallestSweep;

    public static Expr Intern(Primitive op, Expr[] args, int rows, int columns)
    {
        // The arguments are interned already, so their identity stands for their structure.
        int hash = HashCode.Combine(op, rows, columns);
        foreach (var arg in args)
        {
            hash = HashCode.Combine(hash, RuntimeHelpers.GetHashCode(arg));
        }

        bool IsSame(Expr known)
        {
            bool hasShape = known.Rows == rows && known.Columns == columns;
            return hasShape && known.Op.Equals(op) && known.Args.SequenceEqual(args);
        }

        lock (Buckets)
        {
            if (Buckets.Count >= sweepAt)
            {
                Sweep();
            }

            if (!Buckets.TryGetValue(hash, out var bucket))
            {
                bucket = new(1);
                Buckets[hash] = bucket;
            }

            bucket.RemoveAll(IsDead);
            foreach (var reference in bucket)
            {
                if (reference.TryGetTarget(out var known) && IsSame(known))
                {
                    return known;
                }
            }

            var created = new Expr(op, args, rows, columns);
            bucket.Add(new(created));
            return created;
        }
    }

    private static bool IsDead(WeakReference<Expr> reference) => !reference.TryGetTarget(out _);

    private static void Sweep()
    {
        foreach (var (hash, bucket) in Buckets)
        {
            if (bucket.TrueForAll(IsDead))
            {
                Buckets.Remove(hash);
            }
        }

        sweepAt = Math.Max(SmallestSweep, 2 * Buckets.Count);
    }
}
