namespace Scvm.Reports

open System
open System.Globalization

module internal Text =
    /// A number to this many significant digits, in any locale.
    let number (digits: int) (value: float) =
        let rounded =
            Double.Parse(value.ToString($"G{digits}", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture)

        let isPlain = rounded = 0.0 || abs rounded >= 1e-3 && abs rounded < 1e7
        (rounded + 0.0).ToString((if isPlain then "R" else "0.##############e0"), CultureInfo.InvariantCulture)

    let time (value: float) = $"t = {number 4 value}"
