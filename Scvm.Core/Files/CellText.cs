using System.Text.RegularExpressions;

namespace Scvm;

/// <summary>What a cell that is no number stands for.</summary>
internal static partial class CellText
{
    /// <summary>Whether it is a spreadsheet's error value, in any of the usual languages: #N/A, #NV, #WERT!.</summary>
    public static bool IsErrorValue(string cell) => ErrorValue().IsMatch(cell);

    /// <summary>Whether it is what people put in the place of a number that they do not have.</summary>
    public static bool IsPlaceholder(string cell) => Placeholder().IsMatch(cell);

    /// <summary>Whether it labels a row that sums up the others.</summary>
    public static bool IsTotal(string cell) => Total().IsMatch(cell);

    /// <summary>Whether the cells are units, where a quantity that has none may have a dash or nothing.</summary>
    public static bool AreUnits(IEnumerable<string> cells)
    {
        string[] given = [.. cells.Where(cell => cell is not ("" or "-"))];
        return given.Length > 0 && given.All(cell => !IsPlaceholder(cell) && Unit().IsMatch(cell));
    }

    [GeneratedRegex(@"^#(N[VBD]|\p{Lu}/\p{Lu}|[\p{L}¡¿/0_]+[!?]|SAKNAS|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI)$")]
    private static partial Regex ErrorValue();

    [GeneratedRegex(
        @"^([?*.]+|<?n[./]? ?[ad]\.?>?|k\. ?a\.|-?nan\(\w+\)|nil|missing|unknown)$",
        RegexOptions.IgnoreCase
    )]
    private static partial Regex Placeholder();

    [GeneratedRegex("^((grand |sub)?totals?|sum|summe|gesamt|average):?$", RegexOptions.IgnoreCase)]
    private static partial Regex Total();

    // A unit is anything in brackets or with a unit's punctuation, an SI symbol, or a unit that is spelt out.
    [GeneratedRegex(
        @"^[(\[].*[)\]]$|[/^°%²³·$€£]|^[yzafpnµμumcdhkMGT]?(m|s|g|A|K|N|J|W|V|C|T|L|l|Hz|Pa|eV|mol|rad|bar)\b"
            + @"|^(?i:a\.?u\.?|arb.*|deg.*|h|d|min|yr|ft|in|px|Å|USD|EUR|dimensionless|(float|int)[0-9]*|double|real"
            + @"|\w{0,5}(meter|metre|second|minute|hour|day|year|radian|gram|volt|kelvin|pixel|unit)s?\b.*)$"
    )]
    private static partial Regex Unit();
}
