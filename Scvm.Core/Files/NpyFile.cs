using System.Buffers.Binary;
using System.Globalization;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.RegularExpressions;

namespace Scvm;

/// <summary>
/// NumPy's array format. A file holds the magic string, two bytes of version, the length of the header, the header as a
/// Python dictionary, and the numbers. That length takes two bytes in version 1, and four in versions 2 and 3.
/// </summary>
internal static partial class NpyFile
{
    private const int VersionOffset = 6;
    private const int LengthOffset = 8;
    private const int ShortPreamble = LengthOffset + sizeof(ushort);
    private const int LongPreamble = LengthOffset + sizeof(uint);

    private const int WrittenHeaderBytes = 128;
    private const int BlockNumbers = 1 << 18;

    private delegate double Decoder(ReadOnlySpan<byte> bytes);

    public static ReadOnlySpan<byte> Magic => [0x93, (byte)'N', (byte)'U', (byte)'M', (byte)'P', (byte)'Y'];

    /// <summary>
    /// The header for a matrix of doubles. Its length is fixed, so it can be written again once the rows are counted.
    /// </summary>
    public static byte[] Header(long rows, int columns)
    {
        const byte Length = WrittenHeaderBytes - ShortPreamble;
        char byteOrder = BitConverter.IsLittleEndian ? '<' : '>';
        string fields = $"{{'descr': '{byteOrder}f8', 'fortran_order': False, 'shape': ({rows}, {columns}), }}";
        byte[] version = [1, 0];
        byte[] length = [Length, 0];
        byte[] text = Encoding.ASCII.GetBytes(fields.PadRight(Length - 1) + "\n");
        return [.. Magic, .. version, .. length, .. text];
    }

    /// <summary>The number of points and of coordinates, from the header alone.</summary>
    public static (long Rows, int Columns) Size(string path, int? dimension)
    {
        using var stream = InputFile.Open(path);
        return Shape(ReadHeader(stream, path).Text, path, dimension);
    }

    public static IEnumerable<double[]> Rows(string path, int? dimension)
    {
        using var stream = InputFile.Open(path);
        var (start, header) = ReadHeader(stream, path);
        var (size, swap, decode) = ElementType(header, path);
        var (rows, columns) = Shape(header, path, dimension);
        if (stream.Length - start != (Int128)rows * columns * size)
        {
            throw new InputException(
                $"'{path}' is cut short or damaged: "
                    + $"{rows} by {columns} numbers do not take the {stream.Length - start} bytes that it has."
            );
        }

        // In Fortran's order each column lies in one piece, so a block of rows takes one read for each column.
        bool byColumn = IsFortranOrder(header, path);
        byte[][] ReadBlock(long first, int count)
        {
            if (!byColumn)
            {
                return [InputFile.Bytes(stream, start + first * columns * size, count * columns * size)];
            }

            var pieces = new byte[columns][];
            for (int j = 0; j < columns; j++)
            {
                pieces[j] = InputFile.Bytes(stream, start + (j * rows + first) * size, count * size);
            }

            return pieces;
        }

        int blockRows = BlockNumbers / columns;
        for (long first = 0; first < rows; first += blockRows)
        {
            int count = (int)Math.Min(blockRows, rows - first);
            byte[][] block = ReadBlock(first, count);
            for (int i = 0; i < count; i++)
            {
                var point = new double[columns];
                for (int j = 0; j < columns; j++)
                {
                    byte[] piece = byColumn ? block[j] : block[0];
                    int index = byColumn ? i : i * columns + j;
                    var bytes = piece.AsSpan(index * size, size);
                    if (swap)
                    {
                        bytes.Reverse();
                    }

                    point[j] = decode(bytes);
                    if (!double.IsFinite(point[j]))
                    {
                        throw NotFinite(path, first + i + 1, j + 1, point[j]);
                    }
                }

                yield return point;
            }
        }
    }

    /// <summary>The offset at which the numbers start, and the text of the header.</summary>
    private static (long Start, string Text) ReadHeader(FileStream stream, string path)
    {
        ReadOnlySpan<byte> preamble = InputFile.Bytes(stream, 0, LongPreamble);
        bool isNpy = preamble.Length == LongPreamble && preamble.StartsWith(Magic);
        if (!isNpy || preamble[VersionOffset] is < 1 or > 3)
        {
            throw Damaged(path);
        }

        bool isShort = preamble[VersionOffset] == 1;
        int offset = isShort ? ShortPreamble : LongPreamble;
        long length = isShort
            ? BinaryPrimitives.ReadUInt16LittleEndian(preamble[LengthOffset..])
            : BinaryPrimitives.ReadUInt32LittleEndian(preamble[LengthOffset..]);
        if (length > ushort.MaxValue)
        {
            throw Damaged(path);
        }

        return (offset + length, Encoding.Latin1.GetString(InputFile.Bytes(stream, offset, length)));
    }

    private static bool IsFortranOrder(string header, string path)
    {
        var order = Order().Match(header);
        return order.Success ? order.Groups[1].Value == "True" : throw Damaged(path);
    }

    /// <summary>The bytes of one number, whether they must be reversed on this machine, and how to read them.</summary>
    private static (int Size, bool Swap, Decoder Decode) ElementType(string header, string path)
    {
        var type = Description().Match(header);
        string code = type.Groups[2].Value;
        string found = type.Success ? $"the type {InputFile.Quote(code)}" : "records";
        Decoder decode = code switch
        {
            "f8" => MemoryMarshal.Read<double>,
            "f4" => bytes => MemoryMarshal.Read<float>(bytes),
            "f2" => bytes => (double)MemoryMarshal.Read<Half>(bytes),
            "i8" => bytes => MemoryMarshal.Read<long>(bytes),
            "i4" => bytes => MemoryMarshal.Read<int>(bytes),
            "i2" => bytes => MemoryMarshal.Read<short>(bytes),
            "i1" => bytes => (sbyte)bytes[0],
            "u8" => bytes => MemoryMarshal.Read<ulong>(bytes),
            "u4" => bytes => MemoryMarshal.Read<uint>(bytes),
            "u2" => bytes => MemoryMarshal.Read<ushort>(bytes),
            "u1" => bytes => bytes[0],
            _ => throw new InputException($"'{path}' must hold real numbers, not {found}. Save it with astype(float)."),
        };
        int size = code[1] - '0';
        string foreignOrder = BitConverter.IsLittleEndian ? ">" : "<";
        return (size, type.Groups[1].Value == foreignOrder, decode);
    }

    /// <summary>A plain vector is a column of points, or one point if it has just the length for that.</summary>
    private static (long Rows, int Columns) Shape(string header, string path, int? dimension)
    {
        var shape = Sizes().Match(header);
        if (!shape.Success)
        {
            throw Damaged(path);
        }

        long[] sizes =
        [
            .. shape.Groups[1].Captures.Select(size => long.Parse(size.Value, CultureInfo.InvariantCulture)),
        ];
        var (rows, columns) = sizes switch
        {
            [var length] when length == dimension => (1L, length),
            [var length] => (length, 1L),
            [var height, var width] => (height, width),
            _ => throw new InputException(
                $"'{path}' has {sizes.Length} axes, but points need two: one row for each point."
            ),
        };
        bool fits = dimension is null ? columns is >= 1 and <= Limits.Dimension : columns == dimension;
        if (!fits)
        {
            string wanted = dimension is null ? $"1 to {Limits.Dimension}" : $"{dimension}";
            string advice = rows == dimension ? " Save its transpose." : "";
            throw new InputException(
                $"'{path}' has {rows} rows of {columns} numbers, but a point needs {wanted}.{advice}"
            );
        }

        return (rows, (int)columns);
    }

    private static InputException NotFinite(string path, long row, int column, double value) =>
        new(FormattableString.Invariant($"{path}, row {row}, column {column}: {value} is not a finite number."));

    private static InputException Damaged(string path) =>
        new($"'{path}' is not an NPY file, or its header is damaged. Write it with numpy.save.");

    [GeneratedRegex("""['"]descr['"]\s*:\s*['"]([<>|=]?)([^'"]*)['"]""")]
    private static partial Regex Description();

    [GeneratedRegex("""['"]fortran_order['"]\s*:\s*(True|False)""")]
    private static partial Regex Order();

    [GeneratedRegex("""['"]shape['"]\s*:\s*\((?>\s*([0-9]{1,18})L?\b\s*,?)*\s*\)""")]
    private static partial Regex Sizes();
}
