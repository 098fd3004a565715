/** Lets a feature stop a statement, wherever on its way that is. */
export interface CancelSignal {
  /** Set by the feature, once. */
  readonly reason?: Error;
  /** It changes nothing, so its caller need not learn how it ends. */
  readonly isRead: boolean;
  /** Ending it on the server leaves nothing half done. */
  readonly mayCancel: boolean;
  /** For one that a cancel may not reach: gives the text in front of it that makes the server end it in time. */
  readonly endsOnServer: (() => string) | undefined;
  /** The rest is the channel's and the driver's. The connection has been given the statement. */
  isSent: boolean;
  /** It has failed for the reason, whatever error the server gave. */
  wasStopped: boolean;
  /** It is done, but stopping it has cost it something that its caller must learn. */
  flaw: Error | undefined;
  /** Called when the reason is set. */
  onStop: ((reason: Error) => void) | undefined;
  cancel: (() => void) | undefined;
  /** Gives the reason, if there is one by now. For work that blocks every timer. */
  poll(): Error | undefined;
  /** Tells the feature that it cannot be ended. */
  runsOn(): void;
  end(): void;
}
