/// Undoes what word processors and keyboards do to TOML, keeping every line where it is.
module internal Scvm.Experiments.Reading.Typography

open System
open System.Globalization
open System.Text

let private isMinus (letter: char) = letter = '\u2212' || (letter >= '\u2010' && letter <= '\u2014')

let private isWordLetter (letter: char) =
    Char.IsLetterOrDigit letter
    || letter = '_'
    || (letter >= '₀' && letter <= '₉')
    || Char.GetUnicodeCategory letter = UnicodeCategory.NonSpacingMark

/// The plain quote that a character stands for, and all the characters that do.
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
    let width = if isQuote (start + 1) && isQuote (start + 2) then 3 else 1

    let rec closing (isMark: int -> bool) index =
        if index >= text.Length || (width = 1 && text[index] = '\n') then -1
        elif text[index] = '\\' && quote = '"' then closing isMark (index + 2)
        elif isMark index && (width = 1 || (isMark (index + 1) && isMark (index + 2))) then index
        else closing isMark (index + 1)

    // Between plain quotes, typographic ones are part of the text.
    let isPlain index = index < text.Length && text[index] = quote
    let plain = if text[start] = quote then closing isPlain (start + width) else -1

    match (if plain >= 0 then plain else closing isQuote (start + width)) with
    | -1 ->
        output.Append(text, start, text.Length - start) |> ignore
        text.Length
    | finish ->
        let extra = if width = 3 && isPlain (finish + 3) then (if isPlain (finish + 4) then 2 else 1) else 0
        output.Append(quote, width).Append(text, start + width, finish - start - width) |> ignore
        output.Append(quote, width + extra) |> ignore
        finish + width + extra

let private copyWord (text: string) (start: int) (output: StringBuilder) =
    let mutable finish = start
    let mutable isPlain = true

    while finish < text.Length && isWordLetter text[finish] do
        isPlain <- isPlain && Char.IsAscii text[finish]
        finish <- finish + 1

    let word = text.Substring(start, finish - start)

    // An integer past 64 bits, such as Avogadro's number, is as good a float as any.
    let isLongInteger =
        word.Length > 18
        && String.forall Char.IsAsciiDigit word
        && not (start > 0 && text[start - 1] = '.')
        && not (finish < text.Length && text[finish] = '.')

    match word with
    | "True"
    | "TRUE"
    | "False"
    | "FALSE" -> output.Append(word.ToLowerInvariant())
    | _ when isLongInteger -> output.Append(word).Append ".0"
    | _ when isPlain -> output.Append word
    | _ -> output.Append('"').Append(word).Append('"')
    |> ignore

    finish

/// Whether the list that opens at `start` reads like [0,5, 1,25]: whole numbers, with tight and spaced commas in turn.
let private pairsUp (text: string) (start: int) =
    let mutable finish = start + 1

    while finish < text.Length && (Char.IsAsciiDigit text[finish] || ", -\u2212".Contains text[finish]) do
        finish <- finish + 1

    let isPair (part: string) =
        match part.Trim().Split ',' with
        | [| whole; fraction |] -> whole <> "" && fraction <> "" && String.forall Char.IsAsciiDigit fraction
        | _ -> false

    let parts = text.Substring(start + 1, finish - start - 1).Split ", "
    finish < text.Length && text[finish] = ']' && parts.Length > 1 && Array.exists isPair parts

let repair (origin: Origin) (text: string) : string =
    let output = StringBuilder(text.Length)
    let isDigit index = index >= 0 && index < text.Length && Char.IsAsciiDigit text[index]
    let endsNumber index = index >= text.Length || " \t\n,]}#".Contains text[index]

    let refuse position cause = Node.failAt origin (text.Substring(0, position).Split('\n').Length) "" cause

    let mutable position = 0
    let mutable lists = 0

    while position < text.Length do
        let letter = text[position]
        let mutable next = position + 1

        match letter with
        | '#' -> next <- lineEnd text position
        | _ when isWordLetter letter -> next <- copyWord text position output
        | _ when quoteFamily letter <> "" -> next <- copyString text position output
        | ',' when lists = 0 && isDigit (position - 1) && isDigit next ->
            refuse position "A number has a decimal comma. Write 0.5 for 0,5, and 1000 for 1,000."
        | '[' when pairsUp text position ->
            refuse
                position
                "This list seems to have decimal commas. Write 0.5 for 0,5, or put a space after each comma."
        | ';' -> refuse position "A semicolon has no meaning here. Write lists as [0.5, 1.5], and comments after #."
        | '.' when isDigit next && output.Length > 0 && " \t\n=[,+-".Contains output[output.Length - 1] ->
            output.Append "0." |> ignore
        | '.' when isDigit (position - 1) && endsNumber next -> output.Append ".0" |> ignore
        | _ when isMinus letter -> output.Append '-' |> ignore
        | _ when letter > '\u007F' && Char.IsWhiteSpace letter -> output.Append ' ' |> ignore
        | _ when Char.GetUnicodeCategory letter = UnicodeCategory.Format -> ()
        | _ ->
            lists <-
                lists
                + (if letter = '[' then 1
                   elif letter = ']' then -1
                   else 0)

            output.Append letter |> ignore

        position <- next

    output.ToString()
