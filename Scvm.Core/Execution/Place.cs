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
    /// <summary>
    /// Whether the value differs from point to point, so that each of its entries fills a row of lanes.
    /// </summary>
    public bool Varies => Space == Space.Tile;
}

/// <summary>
/// The start of each space, and how many lanes of the tile hold real points. The others repeat the last point.
/// </summary>
internal unsafe struct Tile<T>
    where T : unmanaged
{
    // Generated loops read these four as an array indexed by Space.
    public T* Values;
    public T* Shared;
    public T* Group;
    public T* Sums;
    public int Count;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly T* At(Place place)
    {
        T* start = place.Space switch
        {
            Space.Tile => Values,
            Space.Shared => Shared,
            Space.Group => Group,
            _ => Sums,
        };
        return start + place.Offset;
    }
}
