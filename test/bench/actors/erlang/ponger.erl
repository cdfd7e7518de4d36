-module(ponger).
-behaviour(gen_server).
-export([init/1, handle_call/3, handle_cast/2]).

init(State) -> {ok, State}.

handle_cast({ping, Sender, Returned}, State) ->
    gen_server:cast(Sender, {pong, Returned + 1}),
    {noreply, State}.

handle_call(Request, _From, State) -> {stop, {unexpected, Request}, State}.
