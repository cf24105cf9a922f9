namespace Scvm.Reports

open System
open System.Globalization

module internal Text =
    /// A number to this many significant digits, in any locale.
    let number (digits: int) (value: float) =
        let invariant = CultureInfo.InvariantCulture
        let rounded = Double.Parse(value.ToString($"G{digits}", invariant), invariant)
        let isModerate = abs rounded >= 1e-3 && abs rounded < 1e7
        let format = if rounded = 0.0 || isModerate then "R" else "0.##############e0"

        // Adding zero turns −0 into 0.
        (rounded + 0.0).ToString(format, invariant)

    let time (value: float) = $"t = {number 4 value}"
