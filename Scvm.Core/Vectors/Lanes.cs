using System.Reflection.Emit;

namespace Scvm;

/// <summary>
/// One or more SIMD registers in code that is being generated. Arithmetic on these objects computes nothing: it emits
/// the instruction for each register, and gives the registers that will hold the results. So the order of the calls is
/// the order of the generated code. Where one operand is a single register, it pairs with each of the other's.
/// </summary>
internal sealed partial class Lanes(ILGenerator il, VectorUnit unit, params LocalBuilder[] locals)
{
    public static Lanes operator +(Lanes a, Lanes b) => a.Call("op_Addition", b);

    public static Lanes operator -(Lanes a, Lanes b) => a.Call("op_Subtraction", b);

    public static Lanes operator *(Lanes a, Lanes b) => a.Call("op_Multiply", b);

    public static Lanes operator /(Lanes a, Lanes b) => a.Call("op_Division", b);

    public static Lanes operator -(Lanes a) => a.Call("op_UnaryNegation");

    private bool IsSingle => unit.IsSingle;

    private int Count => locals.Length;

    /// <summary>
    /// Stores <paramref name="count"/> vectors in new registers. <paramref name="push"/> emits the code that leaves
    /// each on the evaluation stack.
    /// </summary>
    public static Lanes Declare(ILGenerator il, VectorUnit unit, int count, Action<int> push)
    {
        var locals = new LocalBuilder[count];
        for (int i = 0; i < count; i++)
        {
            push(i);
            locals[i] = il.DeclareLocal(unit.Vector);
            il.Emit(OpCodes.Stloc, locals[i]);
        }

        return new(il, unit, locals);
    }

    public static Lanes Constant(ILGenerator il, VectorUnit unit, double value)
    {
        void PushConstant(int register)
        {
            if (unit.IsSingle)
            {
                il.Emit(OpCodes.Ldc_R4, (float)value);
            }
            else
            {
                il.Emit(OpCodes.Ldc_R8, value);
            }

            il.Emit(OpCodes.Call, unit.Broadcast);
        }

        return Declare(il, unit, 1, PushConstant);
    }

    /// <summary>A constant in every lane.</summary>
    public Lanes Of(double value) => Constant(il, unit, value);

    /// <summary>Applies the base library's vector function of this name.</summary>
    public Lanes Call(string name, params Lanes[] others)
    {
        void PushResult(int register)
        {
            Push(register);
            foreach (var other in others)
            {
                other.Push(register);
            }

            il.Emit(OpCodes.Call, unit.Method(name, 1 + others.Length));
        }

        int count = Count;
        foreach (var other in others)
        {
            count = Math.Max(count, other.Count);
        }

        return Declare(il, unit, count, PushResult);
    }

    public Lanes IfPositive(Lanes then, Lanes otherwise) => Call("GreaterThan", Of(0)).Choose(then, otherwise);

    /// <summary>this · factor + addend, fused where the processor can.</summary>
    public Lanes MultiplyAdd(Lanes factor, Lanes addend) => Call("MultiplyAddEstimate", factor, addend);

    /// <summary>this += a · b on single registers, in place, for a sum that a loop carries.</summary>
    public void Accumulate(Lanes a, Lanes b)
    {
        a.Push();
        b.Push();
        Push();
        il.Emit(OpCodes.Call, unit.Method("MultiplyAddEstimate", 3));
        il.Emit(OpCodes.Stloc, locals[0]);
    }

    public void Push(int register = 0) => il.Emit(OpCodes.Ldloc, locals[register % Count]);

    /// <summary>Takes this as a mask, and chooses between two values lane by lane.</summary>
    private Lanes Choose(Lanes then, Lanes otherwise) => Call("ConditionalSelect", then, otherwise);

    // In this order of operands the native minimum and maximum pass a NaN on.
    private Lanes Clamp(Lanes low, Lanes high) => high.Call("MinNative", low.Call("MaxNative", this));

    /// <summary>The polynomial Σ cₖ xᵏ at this value, by Horner's rule.</summary>
    private Lanes Polynomial(params double[] coefficients)
    {
        var sum = Of(coefficients[^1]);
        for (int k = coefficients.Length - 2; k >= 0; k--)
        {
            sum = sum.MultiplyAdd(this, Of(coefficients[k]));
        }

        return sum;
    }

    /// <summary>Shifts the bit pattern of each lane.</summary>
    private Lanes ShiftLeft(int bits)
    {
        void PushShifted(int register)
        {
            Push(register);
            il.Emit(OpCodes.Call, unit.ToBits);
            il.Emit(OpCodes.Ldc_I4, bits);
            il.Emit(OpCodes.Call, unit.ShiftLeft);
            il.Emit(OpCodes.Call, unit.FromBits);
        }

        return Declare(il, unit, Count, PushShifted);
    }
}
