using System.Runtime.InteropServices;

namespace Scvm;

/// <summary>
/// The binary part of a run: numbered arrays, and one table of the nodes of all its expressions. The manifest refers to
/// both by number. The file holds the count of arrays, the arrays, the count of nodes and the nodes, arguments first.
/// Every list starts with its length.
/// </summary>
internal sealed class DataFile
{
    private readonly List<double[]> arrays = [];
    private readonly List<Expr> nodes = [];
    private readonly Dictionary<Expr, int> numbers = [];
    private readonly Dictionary<double[], int> shared = [];

    /// <summary>Whether an expression has a primitive that version 1 of the format does not know.</summary>
    public bool NeedsVersion2 =>
        nodes.Exists(node => node.Op is Piecewise || Elementwise.SinceVersion2.Contains(node.Op));

    public static DataFile Read(byte[] bytes)
    {
        var file = new DataFile();
        using var reader = new BinaryReader(new MemoryStream(bytes));
        for (int left = ReadCount(reader); left > 0; left--)
        {
            file.arrays.Add(ReadList<double>(reader));
        }

        for (int left = ReadCount(reader); left > 0; left--)
        {
            string name = reader.ReadString();
            string label = reader.ReadString();
            int[] settings = ReadList<int>(reader);
            double[] values = ReadList<double>(reader);
            Expr[] args = Array.ConvertAll(ReadList<int>(reader), file.Expression);
            int rows = reader.ReadInt32();
            int columns = reader.ReadInt32();
            var stored = new StoredPrimitive(name, label, settings, values);
            file.nodes.Add(stored.Apply(args, rows, columns));
        }

        return file;
    }

    public double[] Numbers(int number) =>
        (uint)number < arrays.Count ? arrays[number] : throw new InvalidDataException($"array {number} is missing");

    public Expr Expression(int number) =>
        (uint)number < nodes.Count ? nodes[number] : throw new InvalidDataException($"node {number} is missing");

    public int Add(double[] values)
    {
        arrays.Add(values);
        return arrays.Count - 1;
    }

    /// <summary>Stores an array only once, however often that same object is added here.</summary>
    public int AddShared(double[] values)
    {
        if (!shared.TryGetValue(values, out int number))
        {
            number = Add(values);
            shared[values] = number;
        }

        return number;
    }

    public int Add(Expr root)
    {
        foreach (var node in Graph.Order([root], numbers.ContainsKey))
        {
            if (numbers.TryAdd(node, nodes.Count))
            {
                nodes.Add(node);
            }
        }

        return numbers[root];
    }

    public byte[] ToBytes()
    {
        var stream = new MemoryStream();
        using var writer = new BinaryWriter(stream);
        writer.Write(arrays.Count);
        arrays.ForEach(values => WriteList(writer, values));
        writer.Write(nodes.Count);
        foreach (var node in nodes)
        {
            var stored = StoredPrimitive.Of(node.Op);
            writer.Write(stored.Name);
            writer.Write(stored.Label);
            WriteList(writer, stored.Settings);
            WriteList(writer, stored.Values);
            WriteList(writer, Array.ConvertAll(node.Args, arg => numbers[arg]));
            writer.Write(node.Rows);
            writer.Write(node.Columns);
        }

        return stream.ToArray();
    }

    private static void WriteList<T>(BinaryWriter writer, T[] values)
        where T : struct
    {
        writer.Write(values.Length);
        writer.Write(MemoryMarshal.AsBytes(values.AsSpan()));
    }

    private static T[] ReadList<T>(BinaryReader reader)
        where T : struct
    {
        var values = new T[ReadCount(reader)];
        reader.BaseStream.ReadExactly(MemoryMarshal.AsBytes(values.AsSpan()));
        return values;
    }

    // Every item takes four bytes or more, which bounds what a wrong count can allocate.
    private static int ReadCount(BinaryReader reader)
    {
        int count = reader.ReadInt32();
        long bytesLeft = reader.BaseStream.Length - reader.BaseStream.Position;
        if (count < 0 || 4L * count > bytesLeft)
        {
            throw new InvalidDataException("its data file ends too early");
        }

        return count;
    }
}
