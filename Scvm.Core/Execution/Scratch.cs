using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>Memory that each thread keeps between kernel calls, one block per space, aligned to a cache line.</summary>
internal static unsafe class Scratch
{
    private const int Alignment = 64;
    private const int Spaces = (int)Space.Sums + 1;

    [ThreadStatic]
    private static byte[]?[]? blocks;

    /// <summary>A block with unspecified contents, valid until this thread next asks for the same space.</summary>
    public static T* Take<T>(Space space, long count)
        where T : unmanaged
    {
        blocks ??= new byte[Spaces][];
        long bytes = count * sizeof(T) + Alignment;
        ref byte[]? block = ref blocks[(int)space];
        if (block is null || block.Length < bytes)
        {
            block = AllocatePinned(bytes);
        }

        nuint start = (nuint)Unsafe.AsPointer(ref block[0]);
        nuint aligned = (start + Alignment - 1) & ~(nuint)(Alignment - 1);
        return (T*)aligned;
    }

    private static byte[] AllocatePinned(long bytes)
    {
        if (bytes > Array.MaxLength)
        {
            throw new InputException(
                "The computation needs more than 2 GB for one tile of points. "
                    + "Use a smaller network, or probes for the divergence."
            );
        }

        return GC.AllocateArray<byte>((int)bytes, pinned: true);
    }
}
