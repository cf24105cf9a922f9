/// Undoes what word processors and keyboards do to TOML, keeping every line where it is.
module internal Scvm.Experiments.Reading.Typography

open System
open System.Globalization
open System.Text

/// Whether a character is the minus sign, or one of the hyphens and dashes.
let private isMinus (letter: char) = letter = '\u2212' || (letter >= '\u2010' && letter <= '\u2014')

/// Whether a character can be part of a name, such as σ₁ or one with a combining accent.
let private isWordLetter (letter: char) =
    let isSubscript = letter >= '₀' && letter <= '₉'
    let isAccent = Char.GetUnicodeCategory letter = UnicodeCategory.NonSpacingMark
    Char.IsLetterOrDigit letter || letter = '_' || isSubscript || isAccent

/// All the quotes of a character's kind, double or single, with the plain one first. It is empty for other characters.
let private quoteFamily (letter: char) =
    if "\"“”„‟«»″".Contains letter then "\"“”„‟«»″"
    elif "'‘’‚‛".Contains letter then "'‘’‚‛"
    else ""

let private lineEnd (text: string) (from: int) =
    match text.IndexOf('\n', from) with
    | -1 -> text.Length
    | index -> index

/// Copies the string that opens at `start`, with plain quotes, and gives the position after it.
let private copyString (text: string) (start: int) (output: StringBuilder) =
    let family = quoteFamily text[start]
    let quote = family[0]
    let isQuote index = index < text.Length && family.Contains text[index]
    let isPlainQuote index = index < text.Length && text[index] = quote

    // Three quotes open a string that may span lines, and only three close it.
    let isMultiline = isQuote (start + 1) && isQuote (start + 2)
    let width = if isMultiline then 3 else 1

    let rec findClosing (isMark: int -> bool) (index: int) : int option =
        let closesAt index = Seq.forall isMark (seq { index .. index + width - 1 })

        if index >= text.Length then None
        elif text[index] = '\n' && not isMultiline then None
        elif text[index] = '\\' && quote = '"' then findClosing isMark (index + 2)
        elif isMark index && closesAt index then Some index
        else findClosing isMark (index + 1)

    // Between plain quotes, typographic ones are part of the text.
    let plainClosing = if isPlainQuote start then findClosing isPlainQuote (start + width) else None

    match plainClosing |> Option.orElseWith (fun () -> findClosing isQuote (start + width)) with
    | None ->
        // The parser will report the string that never ends.
        output.Append(text, start, text.Length - start) |> ignore
        text.Length
    | Some finish ->
        // TOML lets a multiline string end in one or two quotes of its own, just before the closing three.
        let ownQuotes = [ finish + 3; finish + 4 ] |> List.takeWhile isPlainQuote |> List.length
        let closingWidth = if isMultiline then width + ownQuotes else width
        output.Append(quote, width).Append(text, start + width, finish - start - width) |> ignore
        output.Append(quote, closingWidth) |> ignore
        finish + closingWidth

/// Copies the word that begins at `start` as TOML spells it, and gives the position after it.
let private copyWord (text: string) (start: int) (output: StringBuilder) =
    let mutable finish = start

    while finish < text.Length && isWordLetter text[finish] do
        finish <- finish + 1

    let word = text.Substring(start, finish - start)

    // An integer past 64 bits, such as Avogadro's number, is as good a float as any.
    let isPoint index = index >= 0 && index < text.Length && text[index] = '.'
    let isPartOfDecimal = isPoint (start - 1) || isPoint finish
    let isLongInteger = word.Length > 18 && String.forall Char.IsAsciiDigit word && not isPartOfDecimal

    let spelling =
        match word with
        | "True"
        | "TRUE"
        | "False"
        | "FALSE" -> word.ToLowerInvariant()
        | _ when isLongInteger -> word + ".0"
        | _ when String.forall Char.IsAscii word -> word
        | _ -> "\"" + word + "\"" // A key with other letters needs quotes.

    output.Append spelling |> ignore

    finish

/// Whether the list that opens at `start` reads like [0,5, 1,25]: whole numbers, with tight and spaced commas in turn.
let private hasDecimalCommas (text: string) (start: int) =
    let mutable finish = start + 1

    while finish < text.Length && (Char.IsAsciiDigit text[finish] || ", -\u2212".Contains text[finish]) do
        finish <- finish + 1

    let isPair (part: string) =
        match part.Trim().Split ',' with
        | [| whole; fraction |] -> whole <> "" && fraction <> "" && String.forall Char.IsAsciiDigit fraction
        | _ -> false

    let parts = text.Substring(start + 1, finish - start - 1).Split ", "
    let isClosed = finish < text.Length && text[finish] = ']'
    isClosed && parts.Length > 1 && Array.exists isPair parts

/// The text as valid TOML where its meaning is clear. Decimal commas are refused, since they could mean two things.
let repair (origin: Origin) (text: string) : string =
    let output = StringBuilder(text.Length)
    let isDigit index = index >= 0 && index < text.Length && Char.IsAsciiDigit text[index]
    let endsNumber index = index >= text.Length || " \t\n,]}#".Contains text[index]

    // Whether a number may begin after what has been written so far.
    let startsNumber () = output.Length > 0 && " \t\n=[,+-".Contains output[output.Length - 1]

    let refuse position cause =
        let line = text.Substring(0, position).Split('\n').Length
        Node.failAt origin line "" cause

    let mutable position = 0
    let mutable openLists = 0

    while position < text.Length do
        let letter = text[position]
        let mutable next = position + 1

        match letter with
        | '#' -> next <- lineEnd text position
        | _ when isWordLetter letter -> next <- copyWord text position output
        | _ when quoteFamily letter <> "" -> next <- copyString text position output
        | ',' when openLists = 0 && isDigit (position - 1) && isDigit next ->
            refuse position "A number has a decimal comma. Write 0.5 for 0,5, and 1000 for 1,000."
        | '[' when hasDecimalCommas text position ->
            refuse
                position
                "This list seems to have decimal commas. Write 0.5 for 0,5, or put a space after each comma."
        | ';' -> refuse position "A semicolon has no meaning here. Write lists as [0.5, 1.5], and comments after #."
        | '.' when isDigit next && startsNumber () -> output.Append "0." |> ignore
        | '.' when isDigit (position - 1) && endsNumber next -> output.Append ".0" |> ignore
        | _ when isMinus letter -> output.Append '-' |> ignore
        | _ when letter > '\u007F' && Char.IsWhiteSpace letter -> output.Append ' ' |> ignore
        | _ when Char.GetUnicodeCategory letter = UnicodeCategory.Format -> () // These characters are invisible.
        | '[' ->
            openLists <- openLists + 1
            output.Append letter |> ignore
        | ']' ->
            openLists <- openLists - 1
            output.Append letter |> ignore
        | _ -> output.Append letter |> ignore

        position <- next

    output.ToString()
