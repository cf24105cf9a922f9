namespace Scvm;

/// <summary>Marks a failure to simulate that is no fault of the equation: it only needs too many steps.</summary>
internal sealed class StiffnessException : Exception;
