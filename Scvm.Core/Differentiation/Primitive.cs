using System.Runtime.InteropServices;

namespace Scvm;

/// <summary>An operation with its value and its two derivative rules. In the rules, null stands for zero.</summary>
/// <param name="Name">Identifies the operation in stored runs, so it never changes.</param>
internal abstract record Primitive(string Name)
{
    /// <summary>The node's entries from those of its arguments.</summary>
    public abstract double[] Evaluate(Expr node, double[][] args);

    /// <summary>The node's tangent, given the arguments' tangents, of which at least one is not null.</summary>
    public virtual Expr? Forward(Expr node, Expr?[] tangents) => null;

    /// <summary>What the node's cotangent adds to that of the argument at <paramref name="index"/>.</summary>
    public virtual Expr? Reverse(Expr node, Expr cotangent, int index) => null;

    /// <summary>A simpler expression for this operation on these arguments, if there is one.</summary>
    public virtual Expr? Simplify(Expr[] args, int rows, int columns) => null;

    /// <summary>The sum of two terms, either of which may be null for zero.</summary>
    protected static Expr? Plus(Expr? a, Expr? b)
    {
        if (a is null)
        {
            return b;
        }

        return b is null ? a : a + b;
    }
}

/// <summary>A named variable.</summary>
internal sealed record Symbol(string Label) : Primitive("variable")
{
    public override double[] Evaluate(Expr node, double[][] args) =>
        throw new InputException($"The variable '{Label}' ({node.ShapeText}) has no value.");
}

/// <summary>A constant, compared bit by bit.</summary>
internal sealed record Literal(double[] Values) : Primitive("constant")
{
    /// <summary>The value of every entry, if they are all alike.</summary>
    public double? Repeated { get; } = Array.TrueForAll(Values, value => value == Values[0]) ? Values[0] : null;

    private ReadOnlySpan<byte> Bits => MemoryMarshal.AsBytes(Values.AsSpan());

    public override double[] Evaluate(Expr node, double[][] args) => Values;

    public bool Equals(Literal? other) => other is not null && Bits.SequenceEqual(other.Bits);

    public override int GetHashCode()
    {
        var hash = default(HashCode);
        hash.AddBytes(Bits);
        return hash.ToHashCode();
    }
}

/// <summary>
/// The mean of its argument under the solution: constant in x, and replaced by an estimate before it is compiled.
/// </summary>
internal sealed record Expectation() : Primitive("expect")
{
    public override double[] Evaluate(Expr node, double[][] args) =>
        node.Args[0].Values
        ?? throw new InputException("expect(...) has a value only inside an equation that is being solved.");
}
