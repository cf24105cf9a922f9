using System.Buffers.Binary;
using System.Globalization;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Text;
using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Scvm;

/// <summary>
/// The readable file of a run folder: the format's version, the run, and checksums that tie it to one data file.
/// </summary>
internal sealed record Manifest(JsonElement Run, string DataName, long DataLength, string? DataChecksum)
{
    public const string FileName = "run.json";

    private const string Format = "scvm run";
    private const int NewestVersion = 3;

    private static readonly JsonWriterOptions Readable = new()
    {
        Indented = true,
        NewLine = "\n",
        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
    };

    public static byte[] Compose(JsonObject run, string dataName, byte[] data, int version = 1)
    {
        run["data"] = new JsonObject
        {
            ["file"] = dataName,
            ["bytes"] = data.Length,
            ["checksum"] = Checksum(data),
        };
        using var stream = new MemoryStream();
        using (var writer = new Utf8JsonWriter(stream, Readable))
        {
            run.WriteTo(writer);
        }

        // The checksum covers the run's text as it stands in the file, so that text is indented first.
        string body = Encoding.UTF8.GetString(stream.ToArray()).Replace("\n", "\n  ", StringComparison.Ordinal);
        return Encoding.UTF8.GetBytes(
            $$"""
            {
              "format": "{{Format}}",
              "version": {{version}},
              "checksum": "{{Checksum(body)}}",
              "run": {{body}}
            }

            """
        );
    }

    public static Manifest Parse(byte[] bytes)
    {
        var root = JsonElement.Parse(bytes);
        if (!NamesFormat(root))
        {
            throw new InputException($"Its {FileName} was not written by Scvm.");
        }

        int version = root.GetProperty("version").GetInt32();
        if (version < 1)
        {
            throw new InvalidDataException($"{FileName} has no valid version");
        }

        if (version > NewestVersion)
        {
            throw new InputException(
                $"It has format version {version}, and this Scvm reads up to version {NewestVersion}. "
                    + "Install a newer Scvm."
            );
        }

        var run = root.GetProperty("run");
        if (Checksum(run.GetRawText()) != root.GetProperty("checksum").GetString())
        {
            throw new InvalidDataException($"{FileName} was changed after it was written");
        }

        var data = run.GetProperty("data");
        string? name = data.GetProperty("file").GetString();
        if (name is null || RunWriter.DataNumber(name) is null)
        {
            throw new InvalidDataException($"{FileName} names no data file");
        }

        return new(run, name, data.GetProperty("bytes").GetInt64(), data.GetProperty("checksum").GetString());
    }

    /// <summary>Whether the file begins as a manifest does, whatever its version or condition.</summary>
    public static bool IsOne(string path)
    {
        using var reader = File.OpenText(path);
        var head = new char[64];
        int length = reader.ReadBlock(head);
        return new string(head, 0, length).Contains($"\"{Format}\"", StringComparison.Ordinal);
    }

    /// <summary>CRC-32C in hexadecimal.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static string Checksum(ReadOnlySpan<byte> bytes)
    {
        uint sum = uint.MaxValue;
        for (; bytes.Length >= sizeof(ulong); bytes = bytes[sizeof(ulong)..])
        {
            sum = BitOperations.Crc32C(sum, BinaryPrimitives.ReadUInt64LittleEndian(bytes));
        }

        foreach (byte rest in bytes)
        {
            sum = BitOperations.Crc32C(sum, rest);
        }

        return (~sum).ToString("x8", CultureInfo.InvariantCulture);
    }

    /// <summary>The data, if they are those that this manifest was written with.</summary>
    public byte[] Verified(byte[] data)
    {
        if (data.Length != DataLength)
        {
            throw new InvalidDataException($"{DataName} has {data.Length} bytes instead of {DataLength}");
        }

        if (Checksum(data) != DataChecksum)
        {
            throw new InvalidDataException($"{DataName} does not match its checksum");
        }

        return data;
    }

    private static bool NamesFormat(JsonElement root)
    {
        if (root.ValueKind != JsonValueKind.Object)
        {
            return false;
        }

        return root.TryGetProperty("format", out var format) && format.ValueEquals(Format);
    }

    // Version control and file transfers may change line ends.
    private static string Checksum(string text) =>
        Checksum(Encoding.UTF8.GetBytes(text.Replace("\r", "", StringComparison.Ordinal)));
}
