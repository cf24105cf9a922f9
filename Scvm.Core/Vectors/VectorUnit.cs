using System.Collections.Concurrent;
using System.Reflection;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;

namespace Scvm;

/// <summary>The floating-point format of compiled code.</summary>
/// <example><code>var fastNorm = new CompiledFunction([x], Expr.Norm(x), Precision.Bits32);</code></example>
public enum Precision
{
    /// <summary>32 bits: about twice as fast.</summary>
    Bits32,

    /// <summary>64 bits.</summary>
    Bits64,
}

/// <summary>
/// The widest vector type of this machine for one precision. All SIMD code is generated through it,
/// so AVX-512, AVX2, NEON and the software fallback share one source.
/// </summary>
internal sealed class VectorUnit
{
    public static readonly int Bytes = WidestRegisterBytes();
    public static readonly int Registers = Avx512F.IsSupported || AdvSimd.Arm64.IsSupported ? 32 : 16;
    private static readonly VectorUnit Singles = new(typeof(float), typeof(int), sizeof(float));
    private static readonly VectorUnit Doubles = new(typeof(double), typeof(long), sizeof(double));

    private readonly ConcurrentDictionary<string, MethodInfo> methods = new();
    private readonly Type functions = Bytes switch
    {
        64 => typeof(Vector512),
        32 => typeof(Vector256),
        _ => typeof(Vector128),
    };
    private readonly Type integer;

    private VectorUnit(Type element, Type integer, int elementBytes)
    {
        var open = Bytes switch
        {
            64 => typeof(Vector512<>),
            32 => typeof(Vector256<>),
            _ => typeof(Vector128<>),
        };
        Element = element;
        this.integer = integer;
        ElementBytes = elementBytes;
        Vector = open.MakeGenericType(element);
        IntegerVector = open.MakeGenericType(integer);
    }

    public Type Element { get; }

    public Type Vector { get; }

    public int ElementBytes { get; }

    /// <summary>The number of lanes in one register.</summary>
    public int Width => Bytes / ElementBytes;

    public bool IsSingle => ElementBytes == sizeof(float);

    /// <summary>The function that reinterprets a vector as integers.</summary>
    public MethodInfo ToBits => methods.GetOrAdd("ToBits", _ => Reinterpretation(Element, integer));

    /// <summary>The inverse of <see cref="ToBits"/>.</summary>
    public MethodInfo FromBits => methods.GetOrAdd("FromBits", _ => Reinterpretation(integer, Element));

    public MethodInfo ShiftLeft => methods.GetOrAdd("Shift", _ => IntegerVector.GetMethod("op_LeftShift")!);

    public MethodInfo Broadcast => methods.GetOrAdd("Create", name => functions.GetMethod(name, 0, [Element])!);

    private Type IntegerVector { get; }

    public static VectorUnit For(Precision precision) => precision == Precision.Bits32 ? Singles : Doubles;

    /// <summary>The operator or function of this name on <paramref name="arity"/> vectors.</summary>
    public MethodInfo Method(string name, int arity) => methods.GetOrAdd(name, _ => FindMethod(name, arity));

    // Vector512.IsHardwareAccelerated is false on some processors whose 512-bit multiply-add is still the fastest.
    private static int WidestRegisterBytes()
    {
        if (Avx512F.IsSupported)
        {
            return 64;
        }

        return Avx2.IsSupported ? 32 : 16;
    }

    private MethodInfo Reinterpretation(Type from, Type to) => functions.GetMethod("As")!.MakeGenericMethod(from, to);

    /// <summary>
    /// Looks among the operators, then the functions for this element type, and then the generic ones.
    /// </summary>
    private MethodInfo FindMethod(string name, int arity)
    {
        Type[] parameters = [.. Enumerable.Repeat(Vector, arity)];
        var specific = Vector.GetMethod(name, parameters) ?? functions.GetMethod(name, 0, parameters);
        if (specific is not null)
        {
            return specific;
        }

        var overloads = functions.GetMember(name).Cast<MethodInfo>();
        var generic = overloads.Single(method => method.IsGenericMethod && method.GetParameters().Length == arity);
        return generic.MakeGenericMethod(Element);
    }
}
