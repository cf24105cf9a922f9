using System.Reflection.Emit;

namespace Scvm;

/// <summary>
/// A method under construction. Generated methods are always fully optimised, whatever the host's tiering settings.
/// </summary>
internal sealed class Routine
{
    private readonly DynamicMethod method;
    private readonly VectorUnit unit;

    public Routine(string name, VectorUnit unit, params Type[] parameters)
    {
        // The unused first parameter lets the delegate be a closed one, which is called without shuffling arguments.
        method = new(name, typeof(void), [typeof(object), .. parameters], typeof(Routine).Module, skipVisibility: true)
        {
            InitLocals = false,
        };
        this.unit = unit;
        IL = method.GetILGenerator();
    }

    public ILGenerator IL { get; }

    /// <summary>An address or counter that starts as the argument with this number.</summary>
    public LocalBuilder Argument(int index)
    {
        IL.Emit(OpCodes.Ldarg, (short)(index + 1));
        return Keep();
    }

    /// <summary>Stores the address or counter on top of the evaluation stack in a new local.</summary>
    public LocalBuilder Keep()
    {
        var local = IL.DeclareLocal(typeof(nint));
        IL.Emit(OpCodes.Conv_I);
        IL.Emit(OpCodes.Stloc, local);
        return local;
    }

    public LocalBuilder Counter(int value)
    {
        IL.Emit(OpCodes.Ldc_I4, value);
        return Keep();
    }

    public LocalBuilder Copy(LocalBuilder local)
    {
        IL.Emit(OpCodes.Ldloc, local);
        return Keep();
    }

    /// <summary>Moves an address or a byte offset on by a count of floating-point numbers.</summary>
    public void Advance(LocalBuilder address, int numbers)
    {
        PushAddress(address, null, numbers);
        IL.Emit(OpCodes.Stloc, address);
    }

    /// <summary>Runs the body <paramref name="times"/> times, which is at least 1, and uses the counter up.</summary>
    public void Repeat(LocalBuilder times, Action body)
    {
        var start = IL.DefineLabel();
        IL.MarkLabel(start);
        body();
        IL.Emit(OpCodes.Ldloc, times);
        IL.Emit(OpCodes.Ldc_I4_1);
        IL.Emit(OpCodes.Sub);
        IL.Emit(OpCodes.Stloc, times);
        IL.Emit(OpCodes.Ldloc, times);
        IL.Emit(OpCodes.Brtrue, start);
    }

    public Lanes Constant(double value) => Lanes.Constant(IL, unit, value);

    /// <summary>
    /// The vectors from address + index + offset on; or, unless it <paramref name="varies"/>, the one number there in
    /// every lane.
    /// </summary>
    public Lanes Load(bool varies, LocalBuilder address, LocalBuilder? index, int offset = 0, int vectors = 1)
    {
        void PushVector(int register)
        {
            PushAddress(address, index, offset + register * unit.Width);
            IL.Emit(OpCodes.Ldobj, unit.Vector);
        }

        void PushBroadcast(int register)
        {
            PushAddress(address, index, offset);
            IL.Emit(OpCodes.Ldobj, unit.Element);
            IL.Emit(OpCodes.Call, unit.Broadcast);
        }

        return varies ? Lanes.Declare(IL, unit, vectors, PushVector) : Lanes.Declare(IL, unit, 1, PushBroadcast);
    }

    public void Store(Lanes value, LocalBuilder address, LocalBuilder? index, int offset = 0, int vectors = 1)
    {
        for (int i = 0; i < vectors; i++)
        {
            PushAddress(address, index, offset + i * unit.Width);
            value.Push(i);
            IL.Emit(OpCodes.Stobj, unit.Vector);
        }
    }

    public TDelegate Finish<TDelegate>()
        where TDelegate : Delegate
    {
        IL.Emit(OpCodes.Ret);
        return method.CreateDelegate<TDelegate>(unit);
    }

    private void PushAddress(LocalBuilder address, LocalBuilder? index, int offset)
    {
        IL.Emit(OpCodes.Ldloc, address);
        if (index is not null)
        {
            IL.Emit(OpCodes.Ldloc, index);
            IL.Emit(OpCodes.Add);
        }

        if (offset != 0)
        {
            IL.Emit(OpCodes.Ldc_I4, offset * unit.ElementBytes);
            IL.Emit(OpCodes.Add);
        }
    }
}
