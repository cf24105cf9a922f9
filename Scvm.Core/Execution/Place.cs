using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>The blocks of memory that a tile program addresses.</summary>
internal enum Space
{
    /// <summary>A thread's working values, as entries × lanes with one point in each lane.</summary>
    Tile,

    /// <summary>Shared inputs and constants.</summary>
    Shared,

    /// <summary>The inputs of the current group.</summary>
    Group,

    /// <summary>Partial sums over points.</summary>
    Sums,
}

/// <summary>Where a value lies, counted in numbers from the start of its space.</summary>
internal readonly record struct Place(Space Space, int Offset)
{
    public bool Varies => Space == Space.Tile;
}

/// <summary>The start of each space, and how many lanes of the tile hold real points. The others repeat the last point.</summary>
internal unsafe struct Tile<T>
    where T : unmanaged
{
    // Generated loops read these four as an array indexed by Space.
    public T* Values, Shared, Group, Sums;
    public int Count;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly T* At(Place place) => place.Offset + place.Space switch
    {
        Space.Tile => Values,
        Space.Shared => Shared,
        Space.Group => Group,
        _ => Sums,
    };
}

/// <summary>Memory that each thread keeps between kernel calls, one block per space, aligned to a cache line.</summary>
internal static unsafe class Scratch
{
    private const int Alignment = 64;

    [ThreadStatic]
    private static byte[]?[]? blocks;

    /// <summary>A block with unspecified contents, valid until this thread next asks for the same space.</summary>
    public static T* Take<T>(Space space, long count)
        where T : unmanaged
    {
        ref byte[]? block = ref (blocks ??= new byte[4][])[(int)space];
        long bytes = count * sizeof(T) + Alignment;
        if (block is null || block.Length < bytes)
        {
            block = bytes <= Array.MaxLength
                ? GC.AllocateArray<byte>((int)bytes, pinned: true)
                : throw new InputException("The computation needs more than 2 GB for one tile of points. Use a smaller network, or probes for the divergence.");
        }

        return (T*)(((nuint)Unsafe.AsPointer(ref block[0]) + Alignment - 1) & ~(nuint)(Alignment - 1));
    }
}
