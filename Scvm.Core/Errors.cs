namespace Scvm;

/// <summary>A problem, setting, file or query that cannot be used. The message names the place and the cause.</summary>
/// <example>
/// <code>
/// try
/// {
///     Formula.Parse("2x", 1);
/// }
/// catch (InputException error)
/// {
///     Console.WriteLine(error.Message); // In the formula '2x', column 2: Expected an operator or the end, ...
/// }
/// </code>
/// </example>
public sealed class InputException(string message, Exception? cause = null) : Exception(message, cause);

/// <summary>A computation that left the finite numbers or could not converge. The message says where.</summary>
/// <example>
/// <code>
/// try
/// {
///     double[][] points = solution.At(1).Sample(100, key);
/// }
/// catch (NumericalException error)
/// {
///     Console.WriteLine(error.Message);
/// }
/// </code>
/// </example>
public sealed class NumericalException(string message, Exception? cause = null) : Exception(message, cause);
