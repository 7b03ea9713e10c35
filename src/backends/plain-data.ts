/** An object with a method under this key travels through a queue as what that method returns. */
export const PLAIN_DATA: unique symbol = Symbol('plain data');
