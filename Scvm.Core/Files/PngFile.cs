using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.InteropServices;
using StbImageSharp;

namespace Scvm;

/// <summary>A grey picture, row by row from the top. Both channels run from 0 to 1.</summary>
internal sealed record GreyImage(int Width, int Height, float[] Brightness, float[]? Opacity)
{
    /// <summary>
    /// For a picture whose colours are about equally bright, how far each pixel's colour is from that of the rim.
    /// </summary>
    public float[]? Tint { get; init; }

    /// <summary>The indices of the outermost pixels.</summary>
    public int[] Rim() =>
        [
            .. Enumerable.Range(0, Width).SelectMany(column => new[] { column, (Height - 1) * Width + column }),
            .. Enumerable.Range(0, Height).SelectMany(row => new[] { row * Width, row * Width + Width - 1 }),
        ];
}

/// <summary>Reads PNG files of any colour type and depth.</summary>
internal static class PngFile
{
    public const int MaxBytes = 128 << 20;
    public const int MaxPixels = 25_000_000;

    // A pixel has red, green, blue and opacity, each of 16 bits.
    private const int Channels = 4;
    private const float FullScale = ushort.MaxValue;

    // Brightness tells shape from background unless its range is under this share of the range of colour.
    private const float LeastBrightnessShare = 0.25f;

    // A chunk holds the length of its data, a four-letter type, the data and a checksum. All but the data take 4 bytes.
    private const int FieldBytes = 4;
    private const int ChunkOverhead = 3 * FieldBytes;

    // This is the polynomial of CRC-32, with its bits reversed.
    private const uint CrcPolynomial = 0xEDB88320;
    private static readonly uint[] CrcTable = [.. Enumerable.Range(0, 256).Select(CrcOfByte)];

    private static ReadOnlySpan<byte> Signature => [0x89, (byte)'P', (byte)'N', (byte)'G', 13, 10, 26, 10];

    public static unsafe GreyImage Read(string path)
    {
        using var stream = InputFile.Open(path, MaxBytes);
        byte[] bytes = InputFile.Bytes(stream, 0, MaxBytes);
        Verify(bytes, path);
        int width;
        int height;
        int channelsInFile;
        var source = new StbImage.stbi__context(new MemoryStream(bytes));
        ushort* pixels = StbImage.stbi__load_and_postprocess_16bit(source, &width, &height, &channelsInFile, Channels);
        if (pixels is null)
        {
            throw Damaged(path);
        }

        try
        {
            return ToGrey(new(pixels, Channels * width * height), width, height);
        }
        finally
        {
            Marshal.FreeHGlobal((nint)pixels);
        }
    }

    public static uint Checksum(ReadOnlySpan<byte> bytes)
    {
        uint crc = uint.MaxValue;
        foreach (byte value in bytes)
        {
            crc = CrcTable[(byte)(crc ^ value)] ^ (crc >> 8);
        }

        return ~crc;
    }

    private static uint CrcOfByte(int value)
    {
        uint crc = (uint)value;
        for (int bit = 0; bit < 8; bit++)
        {
            crc = (crc >> 1) ^ ((crc & 1) * CrcPolynomial);
        }

        return crc;
    }

    private static GreyImage ToGrey(ReadOnlySpan<ushort> pixels, int width, int height)
    {
        var picture = new GreyImage(width, height, new float[width * height], new float[width * height]);
        var lowest = new Vector4(float.MaxValue);
        var highest = Vector4.Zero;
        for (int i = 0; i < width * height; i++)
        {
            // Brightness takes the weights of ITU-R BT.601, in 256ths.
            var pixel = pixels.Slice(Channels * i, Channels);
            picture.Brightness[i] = ((77 * pixel[0] + 150 * pixel[1] + 29 * pixel[2]) >> 8) / FullScale;
            picture.Opacity![i] = pixel[3] / FullScale;

            // X, Y and Z hold the colour as it is seen on white paper, and W holds the brightness.
            var seen = new Vector4(OnWhite(pixels, i), float.Lerp(1, picture.Brightness[i], picture.Opacity[i]));
            lowest = Vector4.Min(lowest, seen);
            highest = Vector4.Max(highest, seen);
        }

        var range = highest - lowest;
        bool needsColour = range.W < LeastBrightnessShare * Math.Max(range.X, Math.Max(range.Y, range.Z));
        return needsColour ? picture with { Tint = DistancesFromRim(pixels, picture.Rim()) } : picture;
    }

    private static Vector3 OnWhite(ReadOnlySpan<ushort> pixels, int index)
    {
        var pixel = pixels.Slice(Channels * index, Channels);
        var colour = new Vector3(pixel[0], pixel[1], pixel[2]) / FullScale;
        return Vector3.Lerp(Vector3.One, colour, pixel[3] / FullScale);
    }

    /// <summary>The distance of each pixel's colour from the median colour of the rim.</summary>
    private static float[] DistancesFromRim(ReadOnlySpan<ushort> pixels, int[] rim)
    {
        var colours = new Vector3[rim.Length];
        for (int i = 0; i < rim.Length; i++)
        {
            colours[i] = OnWhite(pixels, rim[i]);
        }

        float Median(int channel) => colours.Select(colour => colour[channel]).Order().ElementAt(rim.Length / 2);
        var background = new Vector3(Median(0), Median(1), Median(2));
        var distances = new float[pixels.Length / Channels];
        for (int i = 0; i < distances.Length; i++)
        {
            distances[i] = Vector3.Distance(OnWhite(pixels, i), background);
        }

        return distances;
    }

    // The decoder ignores checksums, and would turn a damaged file into a wrong picture.
    private static void Verify(ReadOnlySpan<byte> bytes, string path)
    {
        if (!bytes.StartsWith(Signature))
        {
            throw new InputException($"'{path}' is not a PNG file. Save the picture as PNG.");
        }

        var rest = bytes[Signature.Length..];
        while (true)
        {
            var chunk = VerifiedChunk(rest, path);
            var data = chunk[FieldBytes..];
            if (chunk.StartsWith("IEND"u8))
            {
                return;
            }

            if (chunk.StartsWith("IHDR"u8) && data.Length >= 2 * FieldBytes)
            {
                RequireFewEnoughPixels(data, path);
            }

            rest = rest[(data.Length + ChunkOverhead)..];
        }
    }

    /// <summary>The type and the data of the first chunk, which are what its checksum covers.</summary>
    private static ReadOnlySpan<byte> VerifiedChunk(ReadOnlySpan<byte> bytes, string path)
    {
        int length = bytes.Length >= ChunkOverhead ? BinaryPrimitives.ReadInt32BigEndian(bytes) : -1;
        if (length < 0 || length > bytes.Length - ChunkOverhead)
        {
            throw Damaged(path);
        }

        var chunk = bytes.Slice(FieldBytes, FieldBytes + length);
        uint stored = BinaryPrimitives.ReadUInt32BigEndian(bytes[(FieldBytes + chunk.Length)..]);
        return Checksum(chunk) == stored ? chunk : throw Damaged(path);
    }

    private static void RequireFewEnoughPixels(ReadOnlySpan<byte> header, string path)
    {
        ulong width = BinaryPrimitives.ReadUInt32BigEndian(header);
        ulong height = BinaryPrimitives.ReadUInt32BigEndian(header[FieldBytes..]);
        if (width * height > MaxPixels)
        {
            throw new InputException(
                $"'{path}' has {width} by {height} pixels, "
                    + $"but the limit is {MaxPixels / 1_000_000} million. Scale it down."
            );
        }
    }

    private static InputException Damaged(string path) =>
        new($"'{path}' is a damaged or incomplete PNG file. Save the picture again.");
}
