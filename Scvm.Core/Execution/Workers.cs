using System.Runtime.ExceptionServices;

namespace Scvm;

/// <summary>
/// The threads that share the work of a kernel. A training step has several parallel parts of well under a millisecond,
/// which is too short for the framework's pool, so these threads spin briefly before they sleep.
/// </summary>
internal static class Workers
{
    // An idle thread looks for work this many times before it sleeps.
    private const int Spins = 4000;

    // Sharing out fewer numbers than this costs more than computing them.
    private const int NumbersPerRun = 256;
    private const int RunsPerThread = 16;
    private static readonly List<AutoResetEvent> WakeSignals = [];
    private static readonly AsyncLocal<int> Limit = new();
    private static Job? current;

    /// <summary>
    /// How many threads work for the calling flow of control; by default one per processor. Results never depend on it.
    /// </summary>
    public static int Threads
    {
        get => Limit.Value > 0 ? Limit.Value : Environment.ProcessorCount;
        set => Limit.Value = value;
    }

    /// <summary>
    /// Calls <paramref name="body"/> for 0 to <paramref name="count"/> − 1. While the threads serve another caller,
    /// this one works alone.
    /// </summary>
    public static void For(int count, Action<int> body)
    {
        int helpers = Math.Min(count, Threads) - 1;
        var job = new Job(count, body, helpers);
        bool isShared = helpers > 0 && Interlocked.CompareExchange(ref current, job, null) is null;
        if (isShared)
        {
            for (int i = 0; i < helpers; i++)
            {
                Wake(i);
            }
        }

        job.Work();
        var wait = default(SpinWait);
        while (!job.IsDone)
        {
            wait.SpinOnce(sleep1Threshold: -1);
        }

        if (isShared)
        {
            Volatile.Write(ref current, null);
        }

        job.Failure?.Throw();
    }

    /// <summary>
    /// Shares out runs of consecutive rows of <paramref name="size"/> numbers. The body gets a run's first row and the
    /// one after its last.
    /// </summary>
    public static void ForRuns(int rows, int size, Action<int, int> body)
    {
        long worthwhile = Math.Clamp((long)rows * size / NumbersPerRun, 1, RunsPerThread * (long)Threads);
        int runs = (int)Math.Min(rows, worthwhile);
        int FirstRow(int run) => (int)((long)rows * run / runs);
        For(runs, run => body(FirstRow(run), FirstRow(run + 1)));
    }

    /// <summary>Wakes a thread, and starts it if it is needed for the first time.</summary>
    private static void Wake(int index)
    {
        if (index == WakeSignals.Count)
        {
            var signal = new AutoResetEvent(false);
            WakeSignals.Add(signal);
            var thread = new Thread(() => Serve(index, signal)) { IsBackground = true, Name = "Scvm worker" };
            thread.UnsafeStart();
        }

        WakeSignals[index].Set();
    }

    private static void Serve(int index, AutoResetEvent signal)
    {
        while (signal.WaitOne())
        {
            for (int idle = 0; idle < Spins; idle++)
            {
                var job = Volatile.Read(ref current);
                if (job is not null && index < job.Helpers && job.Work())
                {
                    idle = 0;
                }

                Thread.SpinWait(1);
            }
        }
    }

    /// <summary>A parallel loop, whose items the threads claim one at a time.</summary>
    private sealed class Job(int count, Action<int> body, int helpers)
    {
        private readonly Lock failing = new();
        private int next;
        private int finished;
        private int firstFailed = int.MaxValue;

        public int Helpers => helpers;

        public bool IsDone => Volatile.Read(ref finished) >= count;

        /// <summary>
        /// That of the first item to fail in the order of the loop, as on one thread. Later items are skipped.
        /// </summary>
        public ExceptionDispatchInfo? Failure { get; private set; }

        /// <summary>Takes items until none is left, and tells whether there was any.</summary>
        public bool Work()
        {
            bool hasWorked = false;

            // The plain read keeps idle threads from writing to the counter.
            while (Volatile.Read(ref next) < count)
            {
                int item = Interlocked.Increment(ref next) - 1;
                if (item >= count)
                {
                    break;
                }

                try
                {
                    if (item < Volatile.Read(ref firstFailed))
                    {
                        body(item);
                    }
                }
                catch (Exception failure)
                {
                    RecordFailure(item, failure);
                }

                Interlocked.Increment(ref finished);
                hasWorked = true;
            }

            return hasWorked;
        }

        private void RecordFailure(int item, Exception failure)
        {
            lock (failing)
            {
                if (item < firstFailed)
                {
                    firstFailed = item;
                    Failure = ExceptionDispatchInfo.Capture(failure);
                }
            }
        }
    }
}
