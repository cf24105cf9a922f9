using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Random signs for Hutchinson's estimate. A particle's signs depend on its number alone, however the batch is shared
/// out.
/// </summary>
/// <param name="Key">The source.</param>
/// <param name="First">The number of the first particle.</param>
internal readonly record struct RandomSigns(RandomKey Key, int First = 0)
{
    /// <summary>Fills groups × particles × <paramref name="size"/> entries.</summary>
    public void Fill(double[] target, Groups groups, int size)
    {
        // A local function of a struct cannot read its properties.
        var key = Key;
        int firstParticle = First;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        void FillParticles(int first, int end)
        {
            for (int particle = first; particle < end; particle++)
            {
                var stream = key.Split(firstParticle + particle).Open();
                for (int group = 0; group < groups.Count; group++)
                {
                    stream.FillSigns(target.AsSpan((group * groups.Points + particle) * size, size));
                }
            }
        }

        Workers.ForRuns(size > 0 ? groups.Points : 0, size, FillParticles);
    }
}
