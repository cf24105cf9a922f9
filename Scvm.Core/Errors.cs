namespace Scvm;

/// <summary>A problem, setting, file or query that cannot be used. The message names the place and the cause.</summary>
public sealed class InputException(string message, Exception? cause = null) : Exception(message, cause);

/// <summary>A computation that left the finite numbers or could not converge. The message says where.</summary>
public sealed class NumericalException(string message, Exception? cause = null) : Exception(message, cause);
